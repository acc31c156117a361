/*
 * One NBD connection, which libnbd drives on a thread of its own. The socket's flags are shared
 * with the caller, so the loop could not rely on a read of it not blocking.
 */
#pragma once

#include "../io.h"

struct session;

struct session_facts {
    uint64_t size;
    bool read_only, can_zero, can_flush, can_map;
};

/* Greets the server on a duplicate of `fd`. Blocks, for a few seconds at most. */
int session_open(int fd, struct session **out, struct session_facts *facts, struct error *error);
/* The rest is for the loop. This one starts the thread. */
int session_attach(struct session *session, struct loop *loop, struct error *error);
/*
 * IO_READ, IO_WRITE, IO_ZERO, IO_FLUSH or IO_MAP. It ends with -ENOTCONN once the connection is
 * lost, and with -ETIMEDOUT if the server has been silent for a minute.
 */
void session_start(struct session *session, struct io *io);
/* With nothing in flight. NULL is allowed. */
void session_close(struct session *session);
