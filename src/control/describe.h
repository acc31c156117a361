/* Jobs and explanations as the types of io.reachd.Manager. */
#pragma once

#include "reachd/control/protocol.h"
#include "reachd/jobs/jobs.h"

json_object *describe_job(const struct job *job);
json_object *describe_outcome(const struct job *job);
json_object *describe_explanation(const struct explanation *explanation);
