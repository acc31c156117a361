/* Jobs as callers see them. */
#pragma once

#include "context.h"

/* Brings the record's `job` up to date, with the reason why it is not moving, and returns it. */
const struct job *view_job(struct jobs *jobs, struct record *record);
/* Tells the listener, if there is one. */
void view_announce(struct jobs *jobs, struct record *record, enum job_event event);
