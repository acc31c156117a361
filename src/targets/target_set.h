/*
 * Keeps one association open for each path that some source wants. An association that is no longer
 * wanted drains: the topology loses it at once, and it is closed when its commands have ended. If
 * only its settings change, the new association starts after the old one has closed.
 */
#pragma once

#include "target.h"

/* Further targets are left out, with a warning. */
#define TARGET_SET_MAX_ASSOCIATIONS 256

struct target_set;
struct target_source;

/* `listener` hears `scanned` once each source's list is complete and its links are added. */
struct target_set *target_set_open(struct loop *loop, struct link_listener *listener);
/* Closes every association without draining, frees the set and its sources, and calls `closed`. */
void target_set_close(struct target_set *set, void (*closed)(void *context), void *context);

/* Where several sources want one path, the settings of the one that was added first apply. */
struct target_source *target_set_add_source(struct target_set *set);
/*
 * Replaces all that the source wants. It takes the items, and leaves `list` empty. `is_complete` is
 * false while the source is still finding out.
 */
void target_source_want(struct target_source *source, struct target_list *list, bool is_complete);
/* Whether a source that was added earlier wants the same subsystem at the same portal. */
bool target_source_is_preceded(const struct target_source *source, const struct target *target);

/* Warns if targets are left out. */
void target_set_report(const struct target_set *set, targets_warning_callback *report,
                       void *context);
/* The associations that are waiting to retry do so now. */
void target_set_retry(struct target_set *set);
