/* TCP connections that stay on this host. */
#pragma once

#include <sys/socket.h>

/*
 * Turns pacing off on a socket that is yet to connect to `address` or listen on it, if that is a
 * loopback address. Nothing is congested there, so pacing only costs a timer for each packet.
 */
void loopback_tune(int fd, const struct sockaddr *address);
