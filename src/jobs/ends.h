/*
 * Opens, claims and releases all ends of a job at once. Those three start operations, which wake
 * the job when the last has ended, and leave the first error in its `failure`.
 */
#pragma once

#include "live.h"

/* `windows` has an entry for each end; those of passed ends are not used. */
void ends_open(struct live_job *live, const struct namespace_window *windows);
void ends_claim(struct live_job *live);
void ends_release(struct live_job *live);

/* Copies the names, identities and fingerprints of the open ends to the record, and sets `spec`. */
void ends_record(struct live_job *live);
/* Notes that a source file was written to before the job's turn, or by one of our own jobs. */
void ends_record_source(struct live_job *live);
/* Gives each passed end a duplicate of the descriptor that has its name, for the next opening. */
void ends_take_files(struct live_job *live, const struct named_end *files, size_t count);
