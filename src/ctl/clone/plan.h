/* Works out what makes each destination a usable disk, or why nothing can. */
#pragma once

#include "pump.h"
#include "reachd/copy/edits.h"
#include "source.h"
#include "target.h"

struct clone_plan {
    struct ctl *ctl;
    struct source source;
    struct target *targets;
    size_t target_count;

    /* Set by plan_clone(). */
    uint64_t length; /* to copy; 0 for all that the source has */
    struct pump_terms terms;
    struct edits edits;
};

/* Takes a plan whose ends are open. It raises warnings, and writes nothing. */
int plan_clone(struct clone_plan *plan, struct error *error);
