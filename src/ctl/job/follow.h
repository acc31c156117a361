/* Stays with a job until it ends, across restarts of the daemon. */
#pragma once

#include "../request/files.h"
#include "progress.h"

/* clang-format off */
#define RECONNECT_OPTION {"reconnect", "SECONDS", "how long to wait for a restart; default: 120"}
/* clang-format on */

struct follower {
    struct ctl *ctl;
    double patience; /* seconds */
    double deadline; /* of the outage that is going on, or 0 */
    uint64_t id;
    json_object *job;          /* as last heard of, or NULL */
    const struct files *files; /* that it was submitted with; NULL to open them again */
    bool interrupted;          /* so the job is to be cancelled */
    struct progress progress;
};

/* Fails if --reconnect is malformed. */
int follower_init(struct follower *follower, struct ctl *ctl, struct error *error);

/* Submits a job, again if the reply is lost; `parameters` must have a key. Sets `id` and `job`. */
int follower_submit(struct follower *follower, json_object *parameters, struct error *error);

/* Waits for job `id`, reports how it ended, frees `job` and returns the exit status. */
int follower_finish(struct follower *follower);

/* Calls Resume with `files`, or with NULL the job's files, opened again. */
int job_resume(struct ctl *ctl, json_object *job, const struct files *files, json_object **reply,
               struct error *error);
