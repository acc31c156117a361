/*
 * The locks by which QEMU and its tools mark a file or a device node as open. We honour them and
 * take them, so that a job and a virtual machine keep off each other. All of this blocks.
 */
#pragma once

#include "disks.h"

struct image {
    struct store store;
    const struct disk_node *node; /* a block device, or NULL for */
    int fd;                       /* a file */
};

/* A reader tolerates other readers, and a writer tolerates no one. Our own jobs do not count. */
enum image_use {
    IMAGE_READ,
    IMAGE_WRITE,
};

struct image_lock;

/* Whether another program has the image open in a way that rules out `use`. */
bool image_is_busy(const struct image *image, enum image_use use);

/*
 * Marks the image as being in use. False if it is busy. `*lock` is NULL at first. An image that
 * cannot be opened, or whose file system has no locks, counts as locked.
 */
bool image_lock_take(struct image_lock **lock, const struct image *image, enum image_use use);
void image_lock_release(struct image_lock *lock, enum image_use use);

/*
 * Closes a partition that our locks keep open, since Linux would not reread its disk's table
 * otherwise. The next image_lock_take() locks it again.
 */
void image_lock_close_partition(dev_t partition);
