/* Finds a job's namespaces. `windows` gets an entry for each end that is not a passed file. */
#pragma once

#include "live.h"

/* For a new job, by the names that its caller gave. */
int locate_by_name(struct live_job *live, struct namespace_window *windows, struct error *error);

/*
 * For a job from the journal, by what its ends were, since their names may have changed. With
 * `may_wait`, a namespace that is not attached gives -EAGAIN.
 */
int locate_by_identity(struct live_job *live, bool may_wait, struct namespace_window *windows,
                       struct error *error);
/* Gives -ENOTSUP if the job has an end that could not be told from another one in its place. */
int locate_check_possible(const struct record *record, struct error *error);
/* Gives -ESTALE unless the open ends are the ones on the record, in the same format. */
int locate_check_unchanged(const struct live_job *live, struct error *error);
