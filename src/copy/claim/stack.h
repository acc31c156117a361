/*
 * The disks and files that lie beneath a block device or a file: through partitions, loop devices,
 * device-mapper, RAID and file systems. All of this blocks.
 */
#pragma once

#include "reachd/copy/footprint.h"
#include "store.h"

struct stack_level {
    struct store store;           /* a whole disk, or a file */
    struct footprint_place place; /* its `store` is not set */
    dev_t loop;                   /* the loop device directly above it, or 0 */
    char *wwid;                   /* of an NVMe disk, or NULL */
};

/* All zero at first. What was asked about comes before all that lies beneath it. */
struct stack {
    struct stack_level *levels;
    size_t count;
    bool enters_file_systems; /* set it to go on from a file to the disks of its file system */
};

/* Adds `length` bytes of a disk or partition from `offset` on, and all that is beneath them. */
void stack_add_device(struct stack *stack, dev_t device, uint64_t offset, uint64_t length);
/* The same for all of an open file or block device. Any other descriptor adds nothing. */
void stack_add_descriptor(struct stack *stack, int fd);
void stack_free(struct stack *stack);

bool stack_has(const struct stack *stack, struct store store);

#define BTRFS_ID_SIZE sizeof("01234567-89ab-cdef-0123-456789abcdef")

/* The UUID of the Btrfs that a file lies on, which its subvolumes share. False on any other. */
bool btrfs_read_id(int fd, char id[BTRFS_ID_SIZE]);
