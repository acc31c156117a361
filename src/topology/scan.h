/* The step that lists a controller's namespaces, and identifies those that need it. */
#pragma once

#include "paths.h"

/* Release it with scan_cancel() and free(). */
struct scan *scan_new(struct round *round, struct path_table *paths);
/* Drops the Identify commands that are under way, if there are any. */
void scan_cancel(struct scan *scan);

/*
 * Finds the active NSIDs, and identifies those that are new or that `paths` wants checked. With
 * `stale`, something is known to have changed: all are identified unless the controller says which.
 * If only some cannot be identified, the step fails but still has its findings.
 */
void scan_start(struct scan *scan, bool stale);
