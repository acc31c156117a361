/*
 * A job's NVMe reservations. The journal has the job's key, and marks each destination that may be
 * reserved under it, before the engine takes a reservation. The mark is removed only once the
 * device has confirmed the release, so no crash can leave a reservation that nobody knows of.
 */
#pragma once

#include "live.h"
#include "ruling.h"

/* Sets a bit in `*legs` for each destination to reserve. Fails if one may not or cannot be. */
int reservations_choose(struct live_job *live, const struct ruling *ruling, uint64_t *legs,
                        struct error *error);

/* Has the reservations of all ends read, as operations of the job. Another host's may fail it. */
void reservations_read(struct live_job *live, uint64_t legs);

/* After that, marks `legs` on the record, which has to be saved before the job runs. */
int reservations_mark(struct live_job *live, uint64_t legs, struct error *error);

/* Releases what a job that has ended has reserved, as operations of the job. */
void reservations_release(struct live_job *live);

/* Tries again for the ended jobs whose release has failed, or was cut off by a crash. */
void reservations_release_leftovers(struct jobs *jobs);
