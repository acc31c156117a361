/* The key `discovers` makes a discovery subsystem, which lists the ports of others. */
#pragma once

#include "controller.h"

#define DISCOVERY_NQN "nqn.2014-08.org.nvmexpress.discovery"

void discovery_render(const struct subsystem *subsystem, struct page *page);
/* A port has come into the logs or left them. */
void discovery_announce(struct sim *sim);
