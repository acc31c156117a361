/*
 * The commands that do the daemon's kind of work themselves, or read images. Loading their
 * libraries would more than double the start-up of every other command, so they live in a second
 * program, reachctl-local: it is reachctl with local/ and clone/ in place of commands/forward.c.
 */
#pragma once

#include "../core/ctl.h"

int clone_run(struct ctl *ctl);
int doctor_run(struct ctl *ctl);
int policy_run(struct ctl *ctl);
