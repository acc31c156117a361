/*
 * The commands that do the daemon's kind of work themselves. Loading their libraries would more
 * than double the start-up of every other command, so they live in a second program,
 * reachctl-local: it is reachctl with local/ in place of commands/forward.c.
 */
#pragma once

#include "../core/ctl.h"

int doctor_run(struct ctl *ctl);
int policy_run(struct ctl *ctl);
