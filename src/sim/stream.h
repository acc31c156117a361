/* A connection's socket, with TLS in between if its port has a key. */
#pragma once

#include "connection.h"

/* For a connection that has just been accepted. False if it must be closed. */
bool stream_open(struct connection *connection);

/* As readv() and sendmsg(). Under TLS, a read is short only if nothing more has come. */
ssize_t stream_read(struct connection *connection, const struct iovec *parts, size_t count);
ssize_t stream_write(struct connection *connection, const struct msghdr *message, int flags);

/* Sends what TLS has kept back. Returns 0 once all has gone, or -1 with errno set. */
int stream_flush(struct connection *connection);
