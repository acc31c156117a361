/* The socket's name in the file system, for a daemon that was not handed a socket. These block. */
#pragma once

#include "reachd/base/error.h"

struct endpoint;

/* Locks PATH.lock and removes a stale socket. -EBUSY if another daemon has the path. */
int endpoint_claim(const char *path, struct endpoint **out, struct error *error);
/* Makes the socket appear in one step, listening and open to all. Returns its descriptor. */
int endpoint_publish(struct endpoint *endpoint, struct error *error);
/* Removes the socket. The path stays claimed. */
void endpoint_withdraw(struct endpoint *endpoint);
void endpoint_release(struct endpoint *endpoint);
