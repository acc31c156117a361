/* The socket's Verdict in words. The caller frees each result. */
#pragma once

#include "reachd/control/protocol.h"

/* Whether the verdict keeps its shape of Copy out of use. */
bool verdict_is_against(json_object *verdict);
/* What such a shape did, how long it is out of use, and which finished jobs relied on it. */
char *verdict_finding(json_object *verdict);
/* What to do about it, in whole sentences. */
char *verdict_advice(json_object *verdict);
