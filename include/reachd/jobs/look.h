/* Lets a caller read a little of a namespace without a job, to see what it holds. */
#pragma once

#include "reachd/jobs/jobs.h"

#define LOOK_MAX_BYTES MIB

struct look_request {
    const char *name;
    const char *label; /* that the job would have, for the policy; or NULL */
    uint64_t offset;
    uint64_t length; /* 0 only describes the namespace */
    bool is_head;    /* `length` is fitted to the namespace, and a read that fails is left out */
    int fd;          /* a memfd, which gets the bytes at their own offset; taken over. Or -1. */
    double timeout;  /* seconds */
};

struct look_result {
    const struct end *end;
    bool readable; /* the policy would let the caller copy it to a file */
    bool editable; /* it would let them copy a file to it, and it has no metadata */
};

/* `result` is NULL if `error` is not. */
typedef void look_callback(void *context, const struct look_result *result,
                           const struct error *error);

/* The rules of jobs.h hold for `done`. A read is refused with EACCES unless it is `readable`. */
void jobs_look(struct jobs *jobs, const struct caller *caller, const struct look_request *request,
               look_callback *done, void *context);
