/* Who this machine is to a target. */
#pragma once

#include "reachd/transport/tcp.h"

/*
 * Fills in the parts of `host` that are zero. Reads files, so it belongs on a helper thread. Fails
 * as tcp_host_derive() does.
 */
int tcp_host_load(struct tcp_host *host, struct error *error);

/*
 * Fills in `host` from the texts of the hostnqn and hostid files. Either may be NULL or unusable;
 * what is missing comes from the other, or from `fallback`. An NQN that is too long gives -EINVAL
 * and leaves `host` empty: a part of it would name another host.
 */
int tcp_host_derive(struct tcp_host *host, const char *nqn, const char *id,
                    const uint8_t fallback[16], struct error *error);
