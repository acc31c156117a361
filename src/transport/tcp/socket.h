/* The socket of one connection. */
#pragma once

#include "reachd/transport/tcp.h"

/* Bound to the settings' interface and source address. Returns it, or a negative errno. */
int tcp_socket_open(int family, const struct tcp_settings *settings, struct error *error);
