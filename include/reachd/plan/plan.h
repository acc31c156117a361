/* From the graph, the limits and the caller's choice to a route for each destination. No I/O. */
#pragma once

#include "reachd/copy/copy.h"

enum path_choice {
    CHOICE_AUTO,
    CHOICE_FAST_ONLY,
    CHOICE_DEVICE,
    CHOICE_HOST,
    CHOICE_FASTEST,
};

#define PATH_CHOICE_COUNT (CHOICE_FASTEST + 1)
#define PATH_CHOICE_WORDS "auto, fastest, fast-only, device or host"

/* One of PATH_CHOICE_WORDS. Parsing ignores case, and gives -EINVAL for any other word. */
const char *path_choice_name(enum path_choice choice);
int path_choice_parse(const char *word, enum path_choice *out);

/* What is asked and allowed for one destination. */
struct leg_terms {
    enum path_choice choice;
    uint64_t may_relay_to;    /* bit N: the caller may copy from here to destination N */
    uint64_t denied_relay_to; /* bit N: only the policy forbids that */
};

/*
 * Fills in a route for each destination, forming a tree with as few copies through the host as
 * the graph allows. `legs` is NULL for a job that has not started. Routes of legs that have ended
 * are left as they are. A route whose cause is CAUSE_RELAY_DENIED names the relay that it lacks.
 */
void plan_copy(const struct copy_spec *spec, const struct leg_terms *terms,
               const struct leg_status *legs, struct route *routes);

/* The best characteristic that a usable port gives the pair (02h, 01h, 03h), or 0. */
uint8_t plan_characteristic(const struct end *source, const struct end *destination);
