/* One look at a volume, under LVM's locks if they can be had. All of this blocks. */
#pragma once

#include "layout.h"
#include "lineage.h"
#include "locking.h"

struct reading {
    struct layout layout; /* empty if the tables cannot be read */
    struct lineage lineage;
    struct error problem; /* why the layout must not be used for a Copy; the code is 0 if it may */
};

/* The locks of every volume group in one layout. */
struct lock_set {
    size_t count;
    struct group_lock locks[LAYOUT_MAX_DEVICES];
    char folder[PATH_MAX];
    double folder_expires; /* LVM's configuration is then read again */
};

/*
 * Tries once to take the locks, and reads the volume either way. `earlier` is a guess at the groups
 * that it lies in. Returns 0 if the locks are held, and the layout was read under them. Returns
 * -EWOULDBLOCK if an LVM command is in the way; any other failure is also in `out->problem`.
 */
int reading_take(dev_t device, const struct layout *earlier, struct lock_set *locks,
                 struct reading *out);
void lock_set_release(struct lock_set *locks);

void reading_free(struct reading *reading);
bool reading_equal(const struct reading *a, const struct reading *b);
