/* The paths of one controller, which say what namespace each of its NSIDs stands for. */
#pragma once

#include "catalog.h"
#include "round.h"

/*
 * `nsid_freed` is called when a path is dropped for a reason other than this controller's own
 * findings. Another namespace may have the NSID now, so the controller should be read again.
 */
struct path_table *paths_new(struct common *common, const struct known_controller *controller,
                             void (*nsid_freed)(void *context), void *context);
/* The table must be empty. */
void paths_free(struct path_table *table);
/* Empties the table because the controller is lost. Its namespaces may come back. */
void paths_drop_all(struct path_table *table);

/*
 * Has the next scan identify one namespace, or all for NVME_NSID_ALL. With `may_be_replaced`, one
 * that has no ID then counts as replaced.
 */
void paths_recheck(struct path_table *table, uint32_t nsid, bool may_be_replaced);
/* Has it identify the next few, in turn, of those that work. */
void paths_recheck_next(struct path_table *table, size_t count);
/*
 * Whether a scan has to identify this NSID: if a recheck was asked for, which the call uses up, or
 * with `retry` if the NSID has no path that works.
 */
bool paths_take_recheck(struct path_table *table, uint32_t nsid, bool retry);

/*
 * Takes in the NSIDs and ANA states of a round. With `outdated` they may have changed since, so
 * they do not overrule other controllers. True if a namespace went, or is not as it was.
 */
bool paths_commit(struct path_table *table, struct subsystem *subsystem,
                  const struct findings *found, bool outdated);
/* Shows callers the paths of all controllers of a subsystem. True if a port changed. */
bool paths_publish(struct subsystem *subsystem);
