/* The steps that enable the features which every reset of a controller turns off. */
#pragma once

#include "reachd/topology/topology.h"
#include "round.h"

struct feature_status {
    uint16_t formats_enabled;    /* bit N: Copy format Nh */
    struct error notice_problem; /* why no notices will come */
    struct error format_problem; /* why a Copy format is offered and not enabled */
};

/* Release it with free(), when no step of it is under way. */
struct features *features_new(struct round *round, const struct topology_options *options);
/* The controller has been reset, so nothing counts as enabled any more. */
void features_forget(struct features *features);
/* The outcome of the last steps. */
const struct feature_status *features_status(const struct features *features);

/* Enables the notices that the daemon needs (feature 0Bh), and keeps all other bits. */
void features_enable_notices(struct features *features);
/* Enables Copy between namespaces (feature 16h), and keeps all other settings. */
void features_enable_formats(struct features *features);
