/* A caller's request, before it is a job. */
#pragma once

#include "record.h"

/* End 0 is the source, and the destinations follow. */
static inline const struct named_end *request_end(const struct job_request *request, size_t index)
{
    return index ? &request->destinations[index - 1] : &request->source;
}

/* Refuses a request that is malformed or past a limit, whatever its ends are. */
int request_check(const struct job_request *request, struct error *error);
/* The record takes over neither the descriptors nor the range list. */
struct record *request_to_record(const struct job_request *request, const struct caller *caller,
                                 struct atoms *atoms);
