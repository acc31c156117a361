/*
 * The devices that one is built from, as sysfs lists them. Unlike a layout, this sees through every
 * target and needs no privilege, but it does not say which byte lies where.
 */
#pragma once

#include "mapper.h"

#define LINEAGE_MAX_DEVICES 256

struct lineage_device {
    dev_t device;
    enum lineage_role {
        LINEAGE_LAYER, /* it is built from others */
        LINEAGE_NVME,  /* a namespace or a partition of one */
        LINEAGE_OTHER, /* any other disk or partition */
    } role;
    /* Where it lies. A partition that is made anew may get the number of an old one. */
    dev_t disk;
    uint64_t start;
    char *volume; /* GROUP/VOLUME if it is LVM's, or NULL */
};

struct lineage {
    size_t count;
    struct lineage_device *devices; /* the device itself comes first */
    bool incomplete;                /* some could not be read, or there are too many */
    /* Seconds for which one of its controllers may go on with a command after losing the host. */
    double linger;
};

/* Blocks. */
void lineage_read(dev_t device, struct lineage *out);
void lineage_free(struct lineage *lineage);
bool lineage_equal(const struct lineage *a, const struct lineage *b);
