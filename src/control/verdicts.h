/* Verdicts as the type Verdict of io.reachd.Manager. */
#pragma once

#include "reachd/control/protocol.h"
#include "reachd/jobs/verdicts.h"

/* Adds `verdicts` to an explanation: those against the subsystems that its routes lead through. */
void put_route_verdicts(json_object *object, const struct explanation *explanation,
                        const struct jobs *jobs, const struct caller *caller);
