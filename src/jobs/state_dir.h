/*
 * The state directory: its lock, and the stamp that tells the next daemon whether it may go on by
 * itself. The stamp is the boot ID, and is emptied while the journal is behind, which takes no
 * space and so works on a full disk. Every call blocks.
 */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

#define BOOT_ID_SIZE 64

/* How the previous daemon left the directory. */
enum restart {
    RESTART_UNKNOWN, /* there is no stamp */
    RESTART_SAME_BOOT,
    RESTART_REBOOT,
    RESTART_JOURNAL_BEHIND,
};

struct state_dir {
    int fd;
    enum restart restart;
    bool stamped;
    char boot_id[BOOT_ID_SIZE];
};

/* Makes the directory if need be. -EBUSY if another daemon has it. */
int state_dir_open(struct state_dir *dir, const char *path, struct error *error);
void state_dir_close(struct state_dir *dir);

/* Says whether the journal holds all that callers were told. Cheap if that has not changed. */
void state_dir_stamp(struct state_dir *dir, bool in_step);
