/* The policy rule that would let a fan-out use the relays that it is denied. */
#pragma once

#include "live.h"

/* As lines of YAML for the list of rules; the caller frees it. NULL if no route lacks a relay. */
char *relay_rule_text(const struct live_job *live, const struct route *routes);
