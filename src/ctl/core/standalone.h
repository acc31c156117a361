/*
 * A private daemon for one command, with the caller's own rights. Its socket is abstract and its
 * journal is in memory, so it leaves nothing behind, and it stops when reachctl does, however that
 * ends. A command gets one by listing STANDALONE_OPTION: ctl_connect() does the rest.
 */
#pragma once

#include "client.h"

/* clang-format off */
#define STANDALONE_OPTION {"standalone", NULL, "use a private daemon, with your own rights"}
/* clang-format on */

struct standalone {
    pid_t daemon;    /* 0 until it has been started */
    char socket[64]; /* for client_open() */
};

/* Starts the daemon, and returns a connection on which it has answered. */
int standalone_start(struct standalone *standalone, struct client **out, struct error *error);
/* Waits until the daemon, if there is one, has stopped and released its devices. */
void standalone_stop(struct standalone *standalone);
