/*
 * One stay of a job in the copy engine. The run keeps the job's record current, and wakes the job
 * whenever its own state changes.
 */
#pragma once

#include "live.h"

enum run_state {
    RUN_GOING,
    RUN_STOPPING, /* the engine is draining and flushing */
    RUN_STOPPED,  /* the record has the results, and the run may be freed with free() */
};

/* Copies the job's active legs from their checkpoints. Its ends must be claimed. */
struct run *run_start(struct live_job *live);
enum run_state run_state(const struct run *run);
/* Asks the policy and the planner again, and stops the run if it may not go on as it is. */
void run_review(struct run *run);
void run_stop(struct run *run);

/* Stops every run whose rule's window has closed. */
void runs_check_windows(struct jobs *jobs);
