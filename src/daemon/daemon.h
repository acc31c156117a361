/* The daemon's life: the order of start-up and tear-down, and the signals in between. */
#pragma once

#include "options.h"

/* Returns after SIGTERM or SIGINT, or when start-up fails. */
int daemon_run(const struct options *options, struct error *error);
/* Leaves Linux's controllers as a daemon that crashed found them. -EBUSY while one is running. */
int daemon_restore_controllers(const struct options *options, struct error *error);
