/*
 * A controller is read in rounds, and a round is a sequence of steps. This is all that a step sees:
 * where to send its commands, where to leave what it finds, and how to say that it has ended.
 */
#pragma once

#include "admin.h"
#include "index.h"
#include "reachd/topology/graph.h"

/* In the order in which a round runs them. */
enum step {
    STEP_IDENTIFY,
    STEP_NOTICES,
    STEP_FORMATS,
    STEP_COUNTS,
    STEP_NAMESPACES,
    STEP_ANA,
    STEP_GRAPH,
    STEP_COUNT,
};

#define STEP_BIT(step) (1U << (step))
#define STEPS_FEATURES (STEP_BIT(STEP_NOTICES) | STEP_BIT(STEP_FORMATS))
#define STEPS_CONTENTS (STEP_BIT(STEP_NAMESPACES) | STEP_BIT(STEP_ANA) | STEP_BIT(STEP_GRAPH))

/* An NSID that a controller lists as active. */
struct active_nsid {
    uint32_t nsid;
    bool probed; /* if not, there was no reason to identify it again, and the rest is empty */
    int status;  /* of its Identify; -ENOENT if it has become inactive */
    struct namespace_info info;
};

/* What one round has found. Nothing of it is shown before the round has ended. */
struct findings {
    bool was_reset; /* the controller has lost its features, though no event told of a reset */
    bool has_nsids, has_ana, has_graph;
    struct active_nsid *nsids; /* in ascending order */
    size_t nsid_count;
    struct index ana;    /* states by NSID */
    struct graph *graph; /* NULL with `has_graph` if it is not reported, or is unusable */
    struct error graph_problem;
};

struct round {
    struct admin admin;
    struct admin_call *call; /* the step's command, which is cancelled if the round is abandoned */
    unsigned failures;       /* how often in a row the step under way has failed before */
    struct error problem;    /* why the controller cannot be used, if a step has found out */
    struct findings found;
    /* Each step ends with this. `more` is the set of steps that it has found to be needed. */
    void (*step_done)(struct round *round, int status, unsigned more);
};

/* Sends a command that reads `length` bytes, as the step's one command in flight. */
static inline void round_call(struct round *round, struct nvme_command command, uint32_t length,
                              admin_callback *done, void *context)
{
    const struct admin_spec spec = {command, length, NULL, done, context};

    admin_call_start(&round->admin, &spec, &round->call);
}
