/* The loop's helper threads. */
#pragma once

#include "reachd/base/loop.h"

struct workers;

struct workers *workers_open(struct ev_loop *ev);
void workers_submit(struct workers *workers, struct work *work);
void workers_close(struct workers *workers);
