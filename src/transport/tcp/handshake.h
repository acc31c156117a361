/* The sequences of commands that start and stop an association's controller. */
#pragma once

#include "association.h"

/* On the admin connection, once opened. Ends in tcp_association_ready() or _fail(). */
void tcp_handshake_start(struct tcp_association *association);

/* Ends in tcp_association_close() or _fail(). */
void tcp_handshake_shut_down(struct tcp_association *association);

/* A connection has failed during the start. Puts a better reason in `error`, if there is one. */
void tcp_handshake_explain(const struct tcp_association *association, struct error *error);
