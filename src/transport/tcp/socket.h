/* The socket of one connection. */
#pragma once

#include "reachd/transport/tcp.h"

#include <sys/socket.h>

/*
 * A socket that is yet to connect to `target`, bound to the settings' interface and source address.
 * Returns it, or a negative errno.
 */
int tcp_socket_open(const struct sockaddr *target, const struct tcp_settings *settings,
                    struct error *error);

/* A receive that has to wait is woken only once `bytes` have come, or the stream has ended. */
void tcp_socket_wake_at(int fd, uint32_t bytes);
