/*
 * The devices that one is built from, as sysfs lists them. Unlike a layout, this sees through every
 * target and needs no privilege, but it does not say which byte lies where.
 */
#pragma once

#include "mapper.h"

#define STACK_MAX_DEVICES 256

struct stack_device {
    dev_t device;
    enum stack_role {
        STACK_LAYER, /* it is built from others */
        STACK_NVME,  /* a namespace or a partition of one */
        STACK_OTHER, /* any other disk or partition */
    } role;
    char *volume; /* GROUP/VOLUME if it is LVM's, or NULL */
};

struct stack {
    size_t count;
    struct stack_device *devices; /* the device itself comes first */
    bool incomplete;              /* some could not be read, or there are too many */
    /* Seconds for which one of its controllers may go on with a command after losing the host. */
    double linger;
};

/* Blocks. */
void stack_read(dev_t device, struct stack *out);
void stack_free(struct stack *stack);
bool stack_equal(const struct stack *a, const struct stack *b);
