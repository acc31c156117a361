/* Waits for a job to end, and reconnects if the daemon restarts meanwhile. */
#pragma once

#include "../request/relay.h"
#include "progress.h"

/* clang-format off */
#define RECONNECT_OPTION {"reconnect", "SECONDS", "how long to wait for a restart; default: 120"}
/* clang-format on */

struct follower {
    struct ctl *ctl;
    double reconnect_seconds;
    double deadline; /* for the daemon to come back; 0 while it is there */
    uint64_t id;
    json_object *job;          /* the latest reply about it, or NULL */
    const struct files *files; /* to pass after a restart; NULL to open them again */
    struct relays *relays;     /* or NULL */
    bool interrupted;          /* a signal came, so the job is to be cancelled */
    struct progress progress;
    /* Optional. Completes the command's own work after the job's end, before that is reported. */
    int (*finish)(struct follower *follower, struct error *error);
};

/* Sets up `follower` from the command line. Fails if --reconnect is malformed. */
int follower_init(struct follower *follower, struct ctl *ctl, struct error *error);

/*
 * Submits a job, and sets `id` and `job`. If the reply is lost, the call is repeated, so
 * `parameters` gains a key if it has none.
 */
int follower_submit(struct follower *follower, json_object *parameters, struct error *error);

/* Waits for job `id`, reports how it ended, frees `job` and returns the exit status. */
int follower_finish(struct follower *follower);
/* The same, but under --detach it only prints the job's ID. */
int follower_detach_or_finish(struct follower *follower);

/* Calls Resume. If `files` is NULL and the daemon needs the job's files, they are opened again. */
int job_resume(struct ctl *ctl, json_object *job, const struct files *files, json_object **reply,
               struct error *error);
