/* A store is a block device or a regular file, as Linux numbers it. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

struct store {
    dev_t device; /* the block device, or the file's file system */
    ino_t inode;  /* 0 for a block device */
};

static inline struct store store_of(const struct stat *status)
{
    return S_ISBLK(status->st_mode) ? (struct store){status->st_rdev, 0}
                                    : (struct store){status->st_dev, status->st_ino};
}

static inline bool store_equal(struct store a, struct store b)
{
    return a.device == b.device && a.inode == b.inode;
}
