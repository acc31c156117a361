/* The block devices through which Linux sees one namespace or disk. All of this blocks. */
#pragma once

#include "loop_device.h"
#include "reachd/base/error.h"
#include "sysfs.h"

#include <limits.h>

#define BUSY_SOURCE_ADVICE \
    "so the copy could be inconsistent; free it, or pass --allow-mounted-source"

/* Sysfs is asked, and not only the topology: Linux may have a namespace that we reach over TCP. */
struct disk_query {
    char wwid[NAME_MAX + 1]; /* or empty */
    dev_t devices[16];
    size_t device_count;
    bool is_file; /* it has no disk, but a loop device may be attached to it */
};

/* A whole disk or a partition. */
struct disk_node {
    struct device_path path;
    dev_t device, disk;
    bool found_unused, found_writable, table_reread; /* in this round */
};

/*
 * All zero at first. A round is the storage calls that run together. Each slow function below is
 * done once in a round, however many ends ask for it.
 */
struct disks {
    struct disk_node *nodes; /* each disk before its partitions */
    size_t count;
    /* The other disks that may lie on the same bytes. A query with a wwid lists no mappings. */
    struct loop_device *loops;
    dev_t *mappings;
    size_t loop_count, mapping_count;

    struct disk_query query; /* what was asked for */
    uint64_t events;         /* Linux's count of device events at that time */
    int shortage;            /* an errno if some may be missing, for want of files or memory */
    bool written_back, caches_dropped; /* in this round */
};

/* Begins a round. All of Linux's disks are looked through only if one may have come or gone. */
void disks_find(const struct disk_query *query, struct disks *disks);
void disks_free(struct disks *disks);

/* The partition of `disk` with this number, or that holds these bytes. `disk` if there is none. */
struct disk_node *disks_find_partition(struct disks *disks, struct disk_node *disk, dev_t number);
struct disk_node *disks_find_around(struct disks *disks, struct disk_node *disk, uint64_t offset,
                                    uint64_t length);

/* Whether they are the same node, or a disk and one of its partitions. */
bool disk_nodes_overlap(const struct disk_node *a, const struct disk_node *b);
bool disk_node_is_read_only(struct disk_node *node);

/* A descriptor, or a negative errno. It checks that the node is still the device. */
int disk_node_open(const struct disk_node *node, int flags);

/*
 * Our I/O bypasses the page cache, and each partition has a cache of its own. Writing back gives
 * -EACCES if we may not open a node, and -EIO for any other failure; `error` has EIO for both.
 */
int disks_write_back(struct disks *disks, struct error *error);
void disks_drop_caches(struct disks *disks);
