/* The other names of an end's bytes: what lies beneath it, and what else is built on that. */
#pragma once

#include "disks.h"
#include "stack.h"

struct alias {
    struct store store;      /* a whole disk, or a file */
    uint64_t offset, length; /* the shared bytes lie within this part of it */
    dev_t loop;              /* the loop device through which a file was found */
    bool held_by_mapping;    /* the end's own device-mapper stack holds it, so no one else can */
};

/*
 * Finds the aliases of the end whose stack this is; `disks` has the loop and device-mapper devices
 * to consider. The caller frees `*aliases`. This blocks.
 */
size_t aliases_find(const struct stack *own, const struct disks *disks, struct alias **aliases);
