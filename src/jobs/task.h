/*
 * A task drives an accepted job through the states of state.h until it has ended. Callers are shown
 * a new state only once the engine has drained and the journal has that state, and a final state
 * only once the devices are released too.
 */
#pragma once

#include "live.h"
#include "state.h"

/*
 * Sets `live->task`, which frees both when the job has ended. The job may be new, with its ends
 * claimed; or unfinished in the journal; or failed, with a caller who waits to resume it.
 */
void task_create(struct live_job *live);

/* Says what the caller wants from now on. A cancellation cannot be taken back. */
void task_want(struct task *task, enum wish wish);
void task_set_rate(struct task *task, uint64_t rate);
void task_fail(struct task *task, const struct error *error);

/* Asks the policy and the planner again, if the job holds its ends and has not ended. */
void task_review(struct task *task);
/* Call it when the job's ticket has been taken from its lane. The job starts if it may. */
void task_offer_turn(struct task *task);
