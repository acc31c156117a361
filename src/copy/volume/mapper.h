/* The live table of one device-mapper device, through libdevmapper. Any thread may call this. */
#pragma once

#include "reachd/base/error.h"

#include <linux/dm-ioctl.h>
#include <stdbool.h>
#include <sys/types.h>

struct mapper_stripe {
    dev_t device;
    uint64_t offset;
};

/* One line of a table. All sizes are in bytes. */
struct mapper_segment {
    uint64_t start, length;
    char target[DM_MAX_TYPE_NAME];
    /*
     * A `striped` segment deals chunks to its stripes in turn. A `linear` one is a single stripe
     * with a single chunk. Any other target has no stripes.
     */
    uint64_t chunk;
    size_t stripe_count;
    struct mapper_stripe *stripes;
};

struct mapper_table {
    dev_t device;
    char name[DM_NAME_LEN], uuid[DM_UUID_LEN];
    bool suspended, read_only;
    size_t count;
    struct mapper_segment *segments; /* in order, with no gaps */
};

/* Whether the block device belongs to device-mapper. Needs no privilege. */
bool mapper_owns(dev_t device);

struct volume_name {
    char group[DM_NAME_LEN];
    char full[DM_NAME_LEN]; /* GROUP/VOLUME, with a suffix such as "-real" for an inner layer */
};

/* What LVM calls the device with this name and UUID. False if the device is not LVM's. */
bool mapper_name_volume(const char *name, const char *uuid, struct volume_name *out);

/* Blocks, and needs CAP_SYS_ADMIN. After a failure there is nothing to free. */
int mapper_read(dev_t device, struct mapper_table *out, struct error *error);
void mapper_table_free(struct mapper_table *table);
bool mapper_table_equal(const struct mapper_table *a, const struct mapper_table *b);

/*
 * Appends a line as the kernel reports it, in sectors. Parameters that do not parse leave the
 * segment without stripes, like an unknown target.
 */
void mapper_table_append(struct mapper_table *table, uint64_t sectors, const char *target,
                         const char *parameters);

/* The segment that holds `offset`, or NULL past the end. */
const struct mapper_segment *mapper_find_segment(const struct mapper_table *table, uint64_t offset);

/* Keeps libdevmapper from printing. Call it before any other use of that library. */
void mapper_silence_library(void);
