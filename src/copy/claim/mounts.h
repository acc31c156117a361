/* Where a block device is mounted. This blocks. */
#pragma once

#include "disks.h"

struct mount_use {
    bool mounted;
    bool writable; /* through any of its mounts */
    char point[256];
};

struct mount_use mount_find(const struct disk_node *node);
