/* Jobs and explanations as the types of io.reachd.Manager. */
#pragma once

#include "reachd/control/protocol.h"
#include "reachd/jobs/jobs.h"

/* Each returns a new object, which the caller owns. */
json_object *describe_job(const struct job *job);
/* Only the job's ID, state, error, counters and warnings, and the result of a comparison. */
json_object *describe_outcome(const struct job *job);
json_object *describe_explanation(const struct explanation *explanation);
