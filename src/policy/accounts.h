/* Users and groups by name or number. A number needs no account. These block. */
#pragma once

#include "reachd/policy/caller.h"

#include <stdbool.h>

/* Each is false if `word` is neither a number nor a known name. */
bool user_id_lookup(const char *word, uint32_t *out);
bool group_id_lookup(const char *word, uint32_t *out);
