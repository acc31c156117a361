/* The steps that read the reachability logs and the ANA log. */
#pragma once

#include "round.h"

/* Release it with logs_cancel() and free(). */
struct logs *logs_new(struct round *round);
/* Drops the reading that is under way, if there is one. */
void logs_cancel(struct logs *logs);

/* Finds out how the logs may be read in pieces. It ends the step that identifies a controller. */
void logs_read_directory(struct logs *logs);
/* Reads the two change counts, and asks for further steps if they are not those of the graph. */
void logs_check_counts(struct logs *logs);
/* Finds the ANA state of each NSID. */
void logs_read_ana(struct logs *logs);
/* Finds the graph, from two logs that show the same moment, or the reason why there is none. */
void logs_read_graph(struct logs *logs);
