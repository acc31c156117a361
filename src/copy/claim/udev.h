/*
 * udev's conventions for a program that writes to a disk. udev leaves a disk and its partitions
 * alone while the disk is locked with flock(), and probes a node again when a descriptor that was
 * open for writing is closed. All of this blocks.
 */
#pragma once

#include "disks.h"

/* One lock serves all the jobs that write to a disk, until the last has released it. */
struct udev_lock;

/* Waits a few seconds for others to unlock the disk, and then goes on. `*lock` is NULL at first. */
void udev_lock_take(struct udev_lock **lock, const struct disk_node *disk);

/* `written` is the disk or partition that udev is to probe once it is unlocked, or NULL. */
void udev_lock_release(struct udev_lock *lock, const struct disk_node *written);
