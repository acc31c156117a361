/*
 * Reads a controller in rounds. A round runs the steps that are wanted, in order, one at a time;
 * whatever is wanted meanwhile joins it or the next, so that bursts of notices coalesce.
 */
#pragma once

#include "model.h"

void refresh_init(struct tracker *tracker);
/* Does nothing while the link is down. */
void refresh_want(struct tracker *tracker, unsigned steps);
/* Forgets the round under way and everything that was wanted. */
void refresh_abandon(struct tracker *tracker);
/* Looks for changes that no notice told of. */
void refresh_poll(struct tracker *tracker);

/* Each step ends with this. One that failed is tried again after a pause. */
void refresh_step_done(struct tracker *tracker, int status);

/* setup.c */
void step_identify(struct tracker *tracker);
void step_notices(struct tracker *tracker);
void step_formats(struct tracker *tracker);

/* scan.c */
void step_namespaces(struct tracker *tracker);
void scan_cancel(struct tracker *tracker);

/* logs.c */
void step_counts(struct tracker *tracker);
void step_ana(struct tracker *tracker);
void step_graph(struct tracker *tracker);
