/* The step that lists a controller's namespaces, and identifies those that need it. */
#pragma once

#include "paths.h"

struct scan *scan_new(struct round *round, struct path_table *paths);
/* No scan may be under way. */
void scan_free(struct scan *scan);
/* Has the next scan ask for everything, even for what the controller has refused before. */
void scan_forget(struct scan *scan);
/* Drops the Identify commands that are under way, if there are any. */
void scan_cancel(struct scan *scan);

/*
 * Finds the active NSIDs, and identifies those that are new or that `paths` wants checked. With
 * `stale`, something is known to have changed: all are identified unless the controller says which.
 * If only some cannot be identified, the step fails but still has its findings. An NSID that is
 * refused three times is left out until something changes, and no longer fails the step.
 */
void scan_start(struct scan *scan, bool stale);
