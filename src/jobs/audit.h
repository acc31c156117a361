/* Log lines about callers and jobs, with the fields by which the systemd journal finds them. */
#pragma once

#include "reachd/base/log.h"

#include <sys/types.h>

/* What a line is about. A job of 0, and texts that are NULL, are left out. */
struct topic {
    uid_t uid;
    uint64_t job;
    const char *outcome, *rule;
};

void audit(int level, struct topic topic, const char *format, ...) PRINTF_LIKE(3, 4);
void audit_refusal(uid_t uid, const char *what, const char *why);
