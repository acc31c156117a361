/*
 * Short names, in text for people. A namespace is shown by its alias, or else by its device, or
 * else as nsid:N if no other has that NSID. Each of these can be typed back into a command.
 */
#pragma once

#include "../core/ctl.h"

/* Until this is called, every name stays as it is. The daemon is asked when a name is needed. */
void short_names_enable(const struct ctl *ctl);
void short_names_free(void);

/* Takes the names from an inventory that the caller has fetched anyway. */
void short_names_learn(json_object *inventory);
/* Asks the daemon now, so that a namespace that goes away later is known. */
void short_names_load(void);
/* Has the daemon asked again. A namespace that has gone keeps its short name while that is free. */
void short_names_expire(void);

/*
 * Returns the short name of a namespace or a controller, or `name` if it has none. The result lasts
 * until short_names_expire().
 */
const char *short_name(const char *name);
/* Shortens every name in a sentence. The caller frees the result. */
char *short_names_in(const char *text);
