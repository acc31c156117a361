/* The verdicts on devices' Copy, and the finished jobs that they concern. */
#pragma once

#include "reachd/jobs/jobs.h"

#define RELYING_IDS_MAX 50

const struct verdicts *jobs_verdicts(const struct jobs *jobs);

/* Finished jobs of the history that left a destination done, with bytes that only a shape vouches
 * for. */
struct relying_jobs {
    size_t count;                  /* of all users */
    uint64_t ids[RELYING_IDS_MAX]; /* the latest that the caller may see, the newest first */
    size_t id_count;
};

/* Without a `caller`, they are only counted. */
void jobs_relying_on(const struct jobs *jobs, const struct caller *caller,
                     const struct shape *shape, struct relying_jobs *out);

typedef void cleared_callback(void *context, size_t count, const struct error *error);

/*
 * Lets a subsystem's shapes be used and proven again; for administrators. `name` is its NQN, or
 * names one of its controllers or namespaces. Answers once that is on disk.
 */
void jobs_clear_verdicts(struct jobs *jobs, const struct caller *caller, const char *name,
                         cleared_callback *done, void *context);
