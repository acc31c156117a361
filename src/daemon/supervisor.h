/* What the daemon and systemd say to each other. Without systemd, these do nothing. */
#pragma once

#include "reachd/base/loop.h"

/* The listening socket that was handed to the process, or -1 in *out. */
int supervisor_socket(int *out, struct error *error);

/* Keeps the watchdog fed from the loop, so that a loop that hangs is noticed. */
void supervisor_start_watchdog(struct loop *loop, ev_timer *timer);

void supervisor_ready(const char *status);
void supervisor_reloading(void);
/*
 * Keeps asking systemd for more time while the loop runs, with the watchdog's timer. A daemon that
 * is killed before its last write has ended would give up its claims too early.
 */
void supervisor_stopping(struct loop *loop, ev_timer *timer);
