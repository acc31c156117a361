/* The block devices through which Linux sees one namespace or disk. All of this blocks. */
#pragma once

#include "reachd/base/error.h"

#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#define DISK_NAME_SIZE 64

/* Sysfs is asked, and not only the topology: Linux may have a namespace that we reach over TCP. */
struct disk_query {
    char wwid[NAME_MAX + 1]; /* or empty */
    dev_t devices[16];
    size_t device_count;
};

/* A whole disk or a partition. */
struct disk_node {
    char path[sizeof("/dev/") + DISK_NAME_SIZE];
    dev_t device, disk;
    bool found_quiet, found_writable; /* in this round */
};

/* All zero at first. In a round of storage calls, each slow function below is done once, whoever
 * asks. */
struct disks {
    struct disk_node *nodes; /* each disk before its partitions */
    size_t count;
    struct disk_query query; /* that they answer, */
    uint64_t events;         /* as of this count of Linux's device events */
    int shortage;            /* an errno if some may be missing, for want of files or memory */
    bool written_back, caches_dropped, tables_reread;
};

/* Begins a round. All of Linux's disks are looked through only if one may have come or gone. */
void disks_find(const struct disk_query *query, struct disks *disks);
void disks_free(struct disks *disks);

bool disk_node_is_read_only(struct disk_node *node);

/* A descriptor, or a negative errno. It checks that the node is still the device. */
int disk_node_open(const struct disk_node *node, int flags);

/* Passthrough goes round the page cache, and each partition has a cache of its own. */
int disks_write_back(struct disks *disks, struct error *error);
void disks_drop_caches(struct disks *disks);
