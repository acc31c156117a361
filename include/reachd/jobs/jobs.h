/*
 * Jobs: what callers ask for, from the policy's decision to the final state in the journal.
 *
 * Every `done` is called exactly once, on the loop, never from inside the call that asked for it.
 * Arguments are copied unless a comment says otherwise. A `struct job` is read-only, and lasts
 * until its reader returns to the loop: keep the ID instead.
 */
#pragma once

#include "reachd/copy/shortcut.h"
#include "reachd/jobs/fields.h"

#define JOB_LABEL_MAX 128 /* bytes */
#define JOB_KEY_MAX 128
#define JOB_NAME_MAX 4096
#define JOB_CHANGES_MAX 16 /* route changes on a job's record: the latest ones */
#define JOB_WARNINGS_MAX 64
#define JOB_WARNINGS_OF_A_NAME 8

enum job_state {
    JOB_QUEUED,
    JOB_RUNNING,
    JOB_PAUSED,
    JOB_DONE,
    JOB_FAILED,
    JOB_CANCELLED,
    JOB_STATE_COUNT,
};

/* "queued", "running", "paused", "done", "failed" or "cancelled". */
const char *job_state_name(enum job_state state);

static inline bool job_state_is_final(enum job_state state)
{
    return state >= JOB_DONE;
}

struct named_end {
    const char *name; /* a namespace; or, with a descriptor, the path that the caller opened */
    int fd;           /* -1 for a namespace. Taken over, also on failure. */
};

struct job_request {
    struct named_end source;
    const struct named_end *destinations;
    size_t destination_count;

    uint64_t source_offset, destination_offset;
    uint64_t length; /* 0 for the rest of the source */
    /* Instead of the three above. From malloc, and taken over, also on failure. */
    struct range *ranges;
    size_t range_count;
    struct edits edits; /* a clone's, which edits_validate() has passed; or empty */
    /* To a source that is an export, prepared; or NULL. Taken over with all that it holds. */
    struct shortcut *shortcut;

    /* A file for the map of a rescue, or for the ranges that differ; unless its name is NULL. */
    struct named_end report;

    const char *label; /* or NULL */
    const char *key;   /* or NULL; the same user's same request under one key is one job */
    struct job_options options;
};

/* One destination of a job. */
struct job_leg {
    const char *name;
    bool passed;          /* it came as a descriptor, and `name` is the caller's path */
    enum job_state state; /* JOB_DONE or JOB_FAILED once it has ended; until then the job's */
    const char *rule;     /* the one that allowed it */
    enum route_path path;
    enum route_cause cause;
    int feeder; /* FEEDER_SOURCE, or the index of the destination that relays to this one */
    const char *reason;
    uint64_t counters[COUNTER_COUNT]; /* as written while it runs; otherwise as flushed */
    const char *error;                /* or NULL */
};

struct route_change {
    double time; /* seconds since 1970 */
    uint32_t leg;
    enum route_path from, to;
    uint64_t position;
    const char *reason;
};

struct job_warning {
    const char *name, *message; /* as in warning_raise() */
};

struct job {
    uint64_t id; /* from 1 */
    enum job_state state;
    uid_t uid;
    const char *label, *key; /* or NULL */
    const char *source;
    bool source_passed;
    const char *report; /* the caller's path of that file, or NULL */
    struct job_leg *legs;
    size_t leg_count;
    size_t range_count; /* after merging */
    uint64_t length;    /* what each destination gets; 0 until a stream of unknown length ends */

    struct job_options options; /* as they were asked for */

    /* In force: the request's, within what the rules grant. */
    enum priority priority;
    uint64_t rate;
    bool verify;

    /* Sums over the legs. */
    uint64_t bytes_total, counters[COUNTER_COUNT];

    const char *note;  /* why it is queued or paused, or what is wrong with its record; or NULL */
    const char *error; /* JOB_FAILED: the cause; otherwise NULL */
    int error_code;    /* as in struct error */
    bool needs_files;  /* jobs_resume() must be given the descriptors of its `passed` ends */

    double submitted_at, started_at, ended_at; /* seconds since 1970; 0 until it happens */
    double elapsed;                            /* seconds spent running */
    double elapsed_verifying;        /* the part of that in which nothing else was left to do */
    uint64_t commands;               /* these three are of its latest run */
    double latency_p50, latency_p99; /* seconds */

    struct route_change *changes; /* the oldest first */
    size_t change_count;
    uint64_t changes_total; /* with those that were dropped from the record */

    struct job_warning *warnings; /* the oldest first */
    size_t warning_count;
};

/* What a submission would do. The arrays have an entry for each destination. */
struct explanation {
    const struct job *job; /* with ID 0; its `note` says why it would wait */
    const struct route *routes;
    const struct decision *decisions;
    uint64_t bytes_host;    /* that would be written through the host, unless found to be sparse */
    const char *relay_rule; /* YAML that would allow the relays that are denied; or NULL */
};

enum job_event {
    JOB_EVENT_STATE, /* it was accepted, or its `state` changed */
    JOB_EVENT_ROUTE, /* the last of its `changes` is new */
};

struct jobs_options {
    const char *state_dir;   /* made if it is missing; NULL to keep nothing on disk */
    const char *policy_path; /* NULL for a policy with no rules */
    double outage_limit;     /* as in struct engine_options */
};

struct jobs_totals {
    uint64_t in_state[JOB_STATE_COUNT]; /* now; the final states count the history that is kept */
    /* Since the daemon started. */
    uint64_t ended[JOB_STATE_COUNT];
    uint64_t fallbacks[CAUSE_COUNT]; /* times that a running leg took to the host path */
    uint64_t refused;                /* submissions, for any cause */
    uint64_t journal_commits, journal_errors;
    const struct engine_totals *engine;
};

struct jobs;

/*
 * Loads the policy, then locks and reads the journal; this blocks, so call it before serving.
 * Fails on a bad policy, on a newer or damaged journal, and if another daemon has the state.
 */
int jobs_open(struct loop *loop, struct topology *topology, const struct jobs_options *options,
              struct jobs **out, struct error *error);
/* Call it when the first scan is done, which sets restored jobs going, and after every change. */
void jobs_topology_changed(struct jobs *jobs);
/*
 * Drains and checkpoints running jobs, answers what is pending, releases every device and frees
 * `jobs`. Meanwhile requests fail with ESHUTDOWN. Close the topology after `closed`.
 */
void jobs_close(struct jobs *jobs, void (*closed)(void *context), void *context);

/* One listener, or NULL. It may read jobs, and must not ask for changes. */
void jobs_listen(struct jobs *jobs,
                 void (*listener)(void *context, enum job_event event, const struct job *job),
                 void *context);

/* `job` is NULL if `error` is not. */
typedef void job_callback(void *context, const struct job *job, const struct error *error);
typedef void explain_callback(void *context, const struct explanation *explanation,
                              const struct error *error);

/*
 * Answers once the job is on disk. One user's submissions get their IDs in the order of the calls,
 * though the answers may come in another. A key that was used for a different request is EEXIST.
 */
void jobs_submit(struct jobs *jobs, const struct caller *caller, const struct job_request *request,
                 job_callback *done, void *context);

/*
 * All that jobs_submit() does short of making a job; what it would refuse is the same error.
 * `subject` is NULL, or the user on whose behalf root asks.
 */
void jobs_explain(struct jobs *jobs, const struct caller *caller, const struct caller *subject,
                  const struct job_request *request, explain_callback *done, void *context);

/* Whether the caller may see and control this job. */
bool jobs_visible(const struct jobs *jobs, const struct caller *caller, const struct job *job);
/* History included. NULL, with ESRCH, alike for no such job and for one that is not visible. */
const struct job *jobs_find(struct jobs *jobs, const struct caller *caller, uint64_t id,
                            struct error *error);
/* The visible job with the lowest ID above `after`, or NULL. */
const struct job *jobs_next(struct jobs *jobs, const struct caller *caller, uint64_t after);

/*
 * These answer once the change has taken effect and is on disk, with the job as it is then: it may
 * have ended first. Asking for the state that a job already has is no error.
 */
void jobs_pause(struct jobs *jobs, const struct caller *caller, uint64_t id, job_callback *done,
                void *context);
void jobs_cancel(struct jobs *jobs, const struct caller *caller, uint64_t id, job_callback *done,
                 void *context);
/* A paused or a failed job. `files` are matched to its `passed` ends by name. */
void jobs_resume(struct jobs *jobs, const struct caller *caller, uint64_t id,
                 const struct named_end *files, size_t file_count, job_callback *done,
                 void *context);
/* 0 lifts the caller's limit; those of the rules stay. */
void jobs_set_rate(struct jobs *jobs, const struct caller *caller, uint64_t id, uint64_t rate,
                   job_callback *done, void *context);

/* Reads the policy file again, all or nothing. `caller` is NULL for a signal, `done` may be. */
void jobs_reload(struct jobs *jobs, const struct caller *caller,
                 void (*done)(void *context, const struct error *error), void *context);
/* The policy in force, until the reader returns to the loop. */
struct policy *jobs_policy(const struct jobs *jobs);

const struct jobs_totals *jobs_totals(const struct jobs *jobs);
