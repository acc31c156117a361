/* Reads the map of a rescue, and makes sure that it can be believed for this job. Blocks. */
#pragma once

#include "mapfile.h"
#include "reachd/copy/copy.h"

/* Fills in a zeroed map from `spec->report`. `labels` are those of the job. */
int map_read_checked(struct mapfile *map, const struct copy_spec *spec,
                     char *const labels[LABEL_COUNT], struct error *error);
