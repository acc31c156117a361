/* Decides what to do about an operation that failed, and puts it into words. */
#pragma once

#include "../end_ops.h"

/* A record of the operation that outlives its `struct io`. */
struct failure {
    int status; /* 0 if nothing has failed */
    enum io_kind kind;
    struct end *end;
    uint64_t version;       /* of the topology, when the operation was submitted */
    const struct end *from; /* IO_OFFLOAD */
    uint64_t offset, length, source_offset;

    /* Set by failure_remedy(). */
    enum status_class class;
    unsigned tries;
};

/* How often a leg has failed since it last made progress. */
struct retries {
    unsigned failures;
    unsigned path_failures; /* counted apart, since each reset of a controller costs one */
    unsigned busy_answers;  /* these are bounded by the outage limit instead */
    double busy_since;
};

enum remedy {
    REMEDY_RETRY,    /* try again after the pause */
    REMEDY_IDENTIFY, /* identify the ends again, and then ask failure_remedy_after_identify() */
    REMEDY_REPLAN,   /* the device will not do this offload, so another route is needed */
    REMEDY_NONE,     /* the leg fails */
};

struct failure failure_of(const struct io *io);
/* Keeps the earlier of two failures, unless that operation was never even sent. */
void failure_keep_first(struct failure *first, const struct failure *next);

/* Whether a damaged block of `source` could be the cause. */
bool failure_is_unreadable(const struct failure *failure, const struct end *source);

/* Counts the failure, tells its end of it, and sets `*retry_at` to the time of the next try. */
enum remedy failure_remedy(struct failure *failure, struct retries *retries,
                           const struct end *source, double now, double *retry_at);
/* Never REMEDY_IDENTIFY. */
enum remedy failure_remedy_after_identify(const struct failure *failure, struct retries *retries);
/* Counts a lost path. False once there have been too many to excuse another failure. */
bool retries_count_lost_path(struct retries *retries);

/* The end's own words for the status. */
struct status_text failure_status(const struct failure *failure);
/* A sentence that names the operation, the place and the status. */
void failure_describe(const struct failure *failure, struct error *error);
