#include "state.h"

#define TO(state) (1U << TASK_##state)

static const struct {
    const char *name;
    unsigned successors;
} states[TASK_STATE_COUNT] = {
    [TASK_UNCLAIMED] = {"unclaimed", TO(ADMITTING) | TO(RELEASING)},
    [TASK_ADMITTING] = {"admitting", TO(UNCLAIMED) | TO(PAUSED) | TO(QUEUED) | TO(RELEASING)},
    [TASK_PAUSED] = {"paused", TO(QUEUED) | TO(RELEASING)},
    [TASK_QUEUED] = {"queued",
                     TO(PAUSED) | TO(BLOCKED) | TO(MEASURING) | TO(RUNNING) | TO(RELEASING)},
    [TASK_BLOCKED] = {"blocked", TO(PAUSED) | TO(QUEUED) | TO(RELEASING)},
    [TASK_MEASURING] = {"measuring",
                        TO(PAUSED) | TO(QUEUED) | TO(BLOCKED) | TO(RUNNING) | TO(RELEASING)},
    [TASK_RUNNING] = {"running", TO(STOPPING)},
    [TASK_STOPPING] = {"stopping", TO(PAUSED) | TO(QUEUED) | TO(RELEASING)},
    [TASK_RELEASING] = {"releasing", TO(GONE)},
    [TASK_GONE] = {"gone", 0},
};

const char *task_state_name(enum task_state state)
{
    return states[state].name;
}

bool task_state_may_follow(enum task_state from, enum task_state to)
{
    return states[from].successors & (1U << to);
}

/*
 * Where a task that holds its ends goes, if it has nothing under way.
 * `to_run` is for WISH_RUN.
 */
static enum task_state follow_wish(const struct task_facts *facts, enum task_state to_run)
{
    if (facts->leaving)
        return TASK_RELEASING;
    return facts->wish == WISH_RUN ? to_run : TASK_PAUSED;
}

/* Likewise for a task that may have been given its turn, in which it would go to `start`. */
static enum task_state take_turn(const struct task_facts *facts, enum task_state start)
{
    if (facts->blocked)
        return follow_wish(facts, TASK_BLOCKED);
    return follow_wish(facts, facts->has_turn ? start : TASK_QUEUED);
}

enum task_state task_state_next(enum task_state state, const struct task_facts *facts)
{
    switch (state) {
    case TASK_UNCLAIMED:
        if (facts->leaving)
            return TASK_RELEASING;
        return facts->may_admit ? TASK_ADMITTING : state;
    case TASK_ADMITTING:
        if (facts->busy)
            return state;
        return facts->claimed ? follow_wish(facts, TASK_QUEUED) : TASK_UNCLAIMED;
    case TASK_PAUSED:
        return follow_wish(facts, TASK_QUEUED);
    case TASK_QUEUED:
        return take_turn(facts, facts->sizes_open ? TASK_MEASURING : TASK_RUNNING);
    case TASK_MEASURING:
        return facts->busy ? state : take_turn(facts, TASK_RUNNING);
    case TASK_BLOCKED:
        return follow_wish(facts, facts->blocked ? state : TASK_QUEUED);
    case TASK_RUNNING:
        return facts->leaving || facts->interrupted || facts->wish != WISH_RUN ? TASK_STOPPING
                                                                               : state;
    case TASK_STOPPING:
        return facts->busy ? state : follow_wish(facts, TASK_QUEUED);
    case TASK_RELEASING:
        return facts->busy ? state : TASK_GONE;
    default:
        return state;
    }
}
