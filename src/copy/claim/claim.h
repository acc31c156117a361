/* Keeps mounts and other holders off a destination, by O_EXCL. All of this blocks. */
#pragma once

#include "disks.h"

/* One claim serves all the jobs that write to the same storage, until the last has released it. */
struct claim {
    struct hold {
        dev_t device;
        int fd;
    } * holds;
    size_t count;
    size_t holders;
};

/* The part of the disks that an end covers. */
struct disk_part {
    const char *name;
    dev_t partition; /* 0 for all */
};

/*
 * Holds every disk, or just the partition if another one is in use. Sets *taken and counts a
 * holder the first time; later calls take in disks that have appeared since.
 */
int claim_take(struct claim *claim, const struct disks *disks, struct disk_part part, bool *taken,
               struct error *error);
void claim_release(struct claim *claim);

/* -EBUSY if anything but a read-only mount or our own claim holds the part. */
int claim_check_quiet(const struct claim *claim, struct disks *disks, struct disk_part part,
                      struct error *error);

void claim_reread_tables(const struct claim *claim, struct disks *disks);
