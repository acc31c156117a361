/* What the daemon and systemd say to each other. Without systemd, these do nothing. */
#pragma once

#include "reachd/base/loop.h"

/* The listening socket that was handed to the process, or -1 in *out. */
int supervisor_socket(int *out, struct error *error);

/* Keeps the watchdog fed from the loop, so that a loop that hangs is noticed. */
void supervisor_start_watchdog(struct loop *loop, ev_timer *timer);

void supervisor_ready(const char *status);
void supervisor_reloading(void);
void supervisor_stopping(void);
