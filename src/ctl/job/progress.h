/* The progress bar: one line on standard error. */
#pragma once

#include "reachd/control/protocol.h"

struct progress {
    bool shown; /* whether the command wants a bar */
    bool drawn;
    double sampled_at;
    uint64_t sampled_bytes;
    double rate; /* bytes a second, smoothed */
};

/* Draws the bar over the last one. */
void progress_show(struct progress *progress, json_object *job);
/* Erases the bar, so that other text can be printed. */
void progress_clear(struct progress *progress);
