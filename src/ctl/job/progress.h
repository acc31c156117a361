/* The progress bar: one line on standard error. */
#pragma once

#include "reachd/control/protocol.h"

struct progress {
    bool shown; /* otherwise nothing is drawn */
    bool drawn;
    double sampled_at;
    uint64_t sampled_bytes;
    double rate; /* smoothed */
};

void progress_show(struct progress *progress, json_object *job);
void progress_clear(struct progress *progress);
