/* Whether a Copy command can be built for a pair of namespaces, and with what format and limits. */
#pragma once

#include "pair.h"

/*
 * For a Copy sent through `port` of the destination. If there is such a command, it fills in the
 * route's fields for one and returns true. Otherwise it routes through the host, and says why.
 */
bool command_choose(const struct pair *pair, const struct port *port, struct route *route);

/* The usable port of `ns` that leads through `controller`, or through any if that is NULL. */
const struct port *port_through(const struct nvme_namespace *ns,
                                const struct controller *controller);
