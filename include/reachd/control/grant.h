/* What a rule grants, as JSON. Explanations and `reachctl policy check` both show it. */
#pragma once

#include "reachd/control/protocol.h"
#include "reachd/policy/policy.h"

/* Returns a Grant of the socket's interface. */
json_object *describe_grant(const struct grant *grant);
