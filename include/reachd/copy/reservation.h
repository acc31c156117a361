/*
 * NVMe reservations: those of other hosts that stand in a copy's way, and one of the copy's own.
 * A copy looks at them before its first write and at each checkpoint. Any kind of end may be given.
 */
#pragma once

#include "reachd/copy/end.h"

/*
 * Reads the reservations of an open end, and fails with EBUSY if they keep this host from using it.
 * Returns false, with no callback, for an end that cannot have any.
 */
bool end_read_reservations(struct end *end, bool to_reserve, end_callback *done, void *context);

/* Fails, with the reason, unless the end is a whole namespace that supports reservations. */
int end_check_reservable(const struct end *end, struct error *error);

/*
 * After end_read_reservations(): fails, with the reason, if taking a reservation would disturb
 * someone. `is_ours` tells whether a key is that of a job of this daemon, which will give it up.
 */
int end_check_unreserved(const struct end *end, bool (*is_ours)(void *context, uint64_t key),
                         void *context, struct error *error);

/*
 * Has a copy take a Write Exclusive reservation under `key` before it first writes to the end, and
 * fail if it loses that. With `held`, the job has taken it before. It outlasts the end.
 */
void end_reserve(struct end *end, uint64_t key, bool held);

/* False for a port whose host ID is known to be kept out by a reservation. */
bool end_may_use_port(const struct end *end, const struct port *port);

/* Removes the registration with this key, and so its reservation. It is no error if it is gone. */
void reservation_release(struct engine *engine, struct nvme_namespace *ns, uint64_t key,
                         void (*done)(void *context, const struct error *error), void *context);
