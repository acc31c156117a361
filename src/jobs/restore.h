/* Takes up the jobs that the previous daemon left unfinished. */
#pragma once

#include "context.h"

/* Makes a task of each, and holds those that must not go on by themselves. It blocks. */
int restore_jobs(struct jobs *jobs, struct error *error);
