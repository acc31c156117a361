/* The loop's helper threads. */
#pragma once

#include "reachd/base/loop.h"

struct workers;

struct workers *workers_open(struct ev_loop *ev);
/* Runs `work->run` on a thread, and afterwards `work->done` on the loop. */
void workers_submit(struct workers *workers, struct work *work);
/* Waits for the threads to end. It calls no more `done` callbacks. */
void workers_close(struct workers *workers);
