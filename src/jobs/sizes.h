/*
 * How much a job copies. Until the job starts, its source may still change: an earlier job may be
 * writing it. So a job is admitted with the size that its source is expected to have by then, and
 * is settled when its turn has come.
 */
#pragma once

#include "live.h"

/* Whether the job's ranges depend on a size that its source may not have when the job starts. */
bool sizes_are_open(const struct live_job *live);
/* The size that the source will have once the earlier jobs are done. */
uint64_t sizes_expect(const struct live_job *live);
/* Measures the source again. If that takes time, it is a pending operation of the job. */
void sizes_measure(struct live_job *live);

/* The bytes that each destination gets, if the source has `source_size`. */
uint64_t sizes_asked(const struct live_job *live, uint64_t source_size);
/* Sets the job's ranges for that size, and refuses them if they cannot be copied. */
int sizes_set(struct live_job *live, uint64_t source_size, struct error *error);
