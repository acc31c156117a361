/* Makes sure of one namespace, for callers that are about to rely on it. */
#pragma once

#include "tracker.h"

/* As namespace_confirm(), but by a scan of this tracker, which is up and has a path to `ns`. */
void confirm_by_scan(struct nvme_namespace *ns, struct tracker *tracker,
                     struct confirmation *confirmation);
