/*
 * Where the bytes of a device-mapper device lie: its table, the tables of the devices that it is
 * stacked on, and the disks at the bottom. A layout is a snapshot. It is known to be live only
 * while LVM's locks are held; see lease.h.
 */
#pragma once

#include "mapper.h"

/* Of the device-mapper devices in one stack, and of the disks beneath it. */
#define LAYOUT_MAX_DEVICES 64

struct layer {
    struct mapper_table table;
    char group[DM_NAME_LEN];     /* its volume group; empty if the device is not LVM's */
    char name[DM_NAME_LEN + 16]; /* GROUP/VOLUME, or its path in /dev/mapper */
    bool opaque;                 /* none of its segments may be bypassed */
    char *obstacle;              /* why it, or some of its segments, may not be; or NULL */
};

/* A disk or partition at the bottom of the stack. */
struct physical_volume {
    dev_t device;
    bool read_only;
};

struct layout {
    size_t layer_count, physical_count;
    struct layer *layers; /* the device itself comes first */
    struct physical_volume *physicals;
};

/* Blocks. After a failure the layout is empty. */
int layout_read(dev_t device, struct layout *out, struct error *error);
/* Adds a layer, and takes over its table. */
void layout_add_table(struct layout *layout, const struct mapper_table *table);
void layout_add_physical(struct layout *layout, struct physical_volume physical);
void layout_free(struct layout *layout);
bool layout_equal(const struct layout *a, const struct layout *b);

/* The first layer that is suspended, or NULL. */
const struct layer *layout_find_suspended(const struct layout *layout);

/* Bytes that lie side by side on one physical volume, or that share an obstacle. */
struct layout_extent {
    uint64_t length;      /* never 0 */
    const char *obstacle; /* a sentence; if it is not NULL, the next three mean nothing */
    size_t physical;      /* an index */
    uint64_t offset;      /* on that physical volume */
    bool read_only;       /* it is, or a layer on the way to it */
};

/* The extent that begins at `offset`. Its obstacle lasts as long as the layout. */
struct layout_extent layout_locate(const struct layout *layout, uint64_t offset);

/*
 * For `length` bytes, any two that are `period` apart lie on the same physical volume or share an
 * obstacle. This lets a caller sum up a terabyte of stripes by looking at one row. A length of 0
 * promises nothing.
 */
struct layout_pattern {
    uint64_t period, length;
};

struct layout_pattern layout_find_pattern(const struct layout *layout, uint64_t offset);
/* The pattern that holds for both. */
struct layout_pattern layout_join_patterns(struct layout_pattern a, struct layout_pattern b);
