/* Answers to callers. Each is delivered later in the same turn of the loop. */
#pragma once

#include "live.h"

/* Calls `done` with `error`, or if that is NULL, with the job `id` as it is then. */
void answer_soon(struct jobs *jobs, job_callback *done, void *context, uint64_t id,
                 const struct error *error);

/* Adds a caller who waits for the job to settle. `resumes` says that they asked to resume it. */
void waiters_add(struct live_job *live, job_callback *done, void *context, bool resumes);
/* Answers all who wait, as answer_soon() does. */
void waiters_answer(struct live_job *live, const struct error *error);
/* Has them answered with another job instead, as soon as that one is accepted or refused. */
void waiters_move(struct live_job *live, struct record *other);
/* These two concern only those who asked to resume the job. */
bool waiters_want_resume(const struct live_job *live);
void waiters_refuse_resume(struct live_job *live, const struct error *error);
