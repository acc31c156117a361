/* The daemon's life: the order of start-up and tear-down, and the signals in between. */
#pragma once

#include "options.h"

/* Returns after SIGTERM or SIGINT, or when start-up fails. */
int daemon_run(const struct options *options, struct error *error);
