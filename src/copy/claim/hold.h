/* Keeps mounts and other exclusive users off a disk, by O_EXCL. All of this blocks. */
#pragma once

#include "disks.h"

/* One hold serves all the jobs that write to a disk, until the last has released it. */
struct hold;

/* The part of a disk that an end covers. */
struct disk_part {
    const char *name; /* of the end */
    struct disks *disks;
    struct disk_node *disk;
    struct disk_node *node; /* the disk again, or one of its partitions */
};

/* Holds the disk, or just the partition if another one is in use. `*hold` is NULL at first. */
int hold_take(struct hold **hold, const struct disk_part *part, struct error *error);
void hold_release(struct hold *hold);

/* -EBUSY if anything but a read-only mount or a hold of our own has the part. */
int hold_check_source(const struct disk_part *part, struct error *error);

/* Has Linux read the disk's partition table again, if all of the disk is held. */
void hold_reread_table(struct hold *hold, const struct disk_node *disk);
