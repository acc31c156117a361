/*
 * LVM's lock on a volume group, taken as one of its reading commands would. While anyone shares
 * it, no LVM command on this host changes a table of that group. These functions use the file
 * system, and never wait for a lock.
 */
#pragma once

#include "reachd/base/error.h"

#include <limits.h>

/*
 * Reads LVM's configuration, from $LVM_SYSTEM_DIR or /etc/lvm, and gives its locking folder.
 * Fails, with the reason, if LVM is set up so that the lock would not protect a table, or so that
 * holding it would make LVM's commands fail or starve.
 */
int locking_find_folder(char folder[PATH_MAX], struct error *error);

struct group_lock {
    int fd;
    char *path;
};

/* -EWOULDBLOCK if a command holds the lock exclusively, or is waiting to. */
int group_lock_take(struct group_lock *lock, const char *folder, const char *group,
                    struct error *error);
void group_lock_release(struct group_lock *lock);
