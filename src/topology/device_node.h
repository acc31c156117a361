/* What a path under /dev and a block device number stand for, from devtmpfs and sysfs alone. */
#pragma once

#include <stdint.h>
#include <sys/stat.h>

/*
 * Like stat(), but -EXDEV as soon as the path or a link in it leaves the file system of /dev. A
 * caller's path could otherwise hang the daemon on a mount, or probe where the caller may not.
 */
int device_node_stat(const char *path, struct stat *out);

struct partition {
    dev_t disk;
    uint64_t offset, size; /* bytes */
};

/* -ENOENT if the block device is no partition. */
int partition_read(dev_t device, struct partition *out);
