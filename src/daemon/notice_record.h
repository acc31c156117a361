/*
 * Records which notices the daemon has enabled on Linux's controllers, so that they can be turned
 * off again, after a crash too. Left on, a notice that nobody reads can mask Linux's own.
 *
 * The record is the folder `notices` in the state directory. It holds an empty file named
 * BOOT-ID.CONTROLLER.BITS for each change. Nothing is synced: losing power resets a controller too.
 */
#pragma once

#include "reachd/base/loop.h"

struct notice_record;

/*
 * Opens and locks the record. -ENOENT if the state directory does not exist, and -EBUSY if a daemon
 * is using it.
 */
int notice_record_open(struct loop *loop, const char *state_dir, struct notice_record **out,
                       struct error *error);
/* Notes, on a helper thread, that these bits of feature 0Bh were clear and are being set. */
void notice_record_add(struct notice_record *record, const char *controller, uint32_t bits);
/*
 * Turns off all that has been noted, by this process or an earlier one, and frees the record. It
 * runs the loop meanwhile. False if a controller could not be restored, which is logged.
 */
bool notice_record_restore(struct notice_record *record);
