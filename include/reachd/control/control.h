/* The daemon's socket: io.reachd.Manager, served to every local user. The policy decides. */
#pragma once

#include "reachd/jobs/jobs.h"
#include "reachd/targets/targets.h"

struct control;

/* Takes over `listener`, a listening Unix stream socket. */
struct control *control_open(struct loop *loop, struct topology *topology, struct targets *targets,
                             struct jobs *jobs, int listener);
/* From now on, it turns away every user but the daemon's own. */
void control_keep_private(struct control *control);

/*
 * Call it before jobs_close(). It closes the listener, and new calls fail with ShuttingDown;
 * callers that wait still hear of jobs that end while the daemon drains.
 */
void control_stop(struct control *control);

/* Once the jobs are closed: ends every call and connection, frees `control` and calls `closed`. */
void control_close(struct control *control, void (*closed)(void *context), void *context);
