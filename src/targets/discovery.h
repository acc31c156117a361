/*
 * Wants an association with every portal that some discovery controllers list, following their
 * referrals. While a controller cannot be read, the portals that it listed last stay wanted.
 */
#pragma once

#include "target_set.h"

/* For each entry: how many referrals in a row are followed, and how many controllers are read. */
#define DISCOVERY_MAX_DEPTH 4
#define DISCOVERY_MAX_CONTROLLERS 16

struct discovery;

struct discovery *discovery_open(struct loop *loop, struct target_source *source);
/*
 * Replaces the entries from which discovery starts, and reads every log again. What is found
 * inherits the settings of its entry. It takes the items, and leaves `entries` empty.
 */
void discovery_set_entries(struct discovery *discovery, struct target_list *entries);
bool discovery_has_entries(const struct discovery *discovery);
/* Reports each controller that cannot be read, or whose log is not used whole. */
void discovery_report(const struct discovery *discovery, targets_warning_callback *report,
                      void *context);
/* Disconnects, frees `discovery`, and calls `closed`. It leaves its source as it is. */
void discovery_close(struct discovery *discovery, void (*closed)(void *context), void *context);
