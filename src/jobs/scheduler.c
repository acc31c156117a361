#include "scheduler.h"

#include <math.h>
#include <stdlib.h>

struct round {
    uint64_t number;
    double now, retry_at;
};

void scheduler_init(struct scheduler *scheduler)
{
    *scheduler = (struct scheduler){0};
    TAILQ_INIT(&scheduler->root.children);
    TAILQ_INIT(&scheduler->runners);
}

/* After those with the same time, so that equals take turns. */
static void insert_in_order(struct flow *flow)
{
    struct flow_list *siblings = &flow->parent->children;
    struct flow *before = TAILQ_LAST(siblings, flow_list);

    while (before && before->time > flow->time)
        before = TAILQ_PREV(before, flow_list, entry);
    if (before)
        TAILQ_INSERT_AFTER(siblings, before, flow, entry);
    else
        TAILQ_INSERT_HEAD(siblings, flow, entry);
}

static void attach(struct flow *parent, struct flow *flow, uint32_t key, uint32_t weight)
{
    *flow = (struct flow){.parent = parent, .key = key, .weight = weight, .time = parent->clock};
    TAILQ_INIT(&flow->children);
    insert_in_order(flow);
}

static struct flow *branch(struct flow *parent, uint32_t key, uint32_t weight)
{
    struct flow *flow;

    TAILQ_FOREACH(flow, &parent->children, entry) {
        if (flow->key == key)
            return flow;
    }
    flow = xcalloc(1, sizeof(*flow));
    attach(parent, flow, key, weight);
    return flow;
}

static void count_in_flight(struct runner *runner, uint32_t in_flight)
{
    const struct lane_key *key = &runner->lane->key;

    for (size_t i = 0; i < key->share_count && in_flight != runner->counted; i++)
        key->shares[i]->in_flight += in_flight - runner->counted;
    runner->counted = in_flight;
}

void scheduler_add(struct scheduler *scheduler, struct runner *runner, struct lane *lane)
{
    enum priority priority = lane->key.priority;
    struct flow *class = branch(&scheduler->root, priority, priority_weight(priority));

    runner->lane = lane;
    attach(branch(class, lane->key.uid, 1), &runner->flow, 0, 1);
    TAILQ_INSERT_TAIL(&scheduler->runners, runner, entry);
    lane_count_running(lane, 1);
}

void scheduler_remove(struct scheduler *scheduler, struct runner *runner)
{
    struct flow *parent = runner->flow.parent;

    count_in_flight(runner, 0);
    lane_count_running(runner->lane, -1);
    TAILQ_REMOVE(&scheduler->runners, runner, entry);
    TAILQ_REMOVE(&parent->children, &runner->flow, entry);
    while (parent->parent && TAILQ_EMPTY(&parent->children)) {
        struct flow *empty = parent;

        parent = empty->parent;
        TAILQ_REMOVE(&parent->children, empty, entry);
        free(empty);
    }
}

static bool has_room(uint32_t in_flight, uint32_t limit)
{
    return !limit || in_flight < limit;
}

static uint64_t issue(struct runner *runner, struct round *round)
{
    const struct lane_key *key = &runner->lane->key;
    uint64_t slice = pace_slice(&runner->pace);
    double ready_at = runner->pace.ready_at;

    if (!has_room(runner->counted, runner->max_in_flight))
        return 0;
    for (size_t i = 0; i < key->share_count; i++) {
        const struct share *share = key->shares[i];

        if (!has_room(share->in_flight, share->grant.rule_commands))
            return 0;
        slice = MIN(slice, pace_slice(&share->pace));
        ready_at = MAX(ready_at, share->pace.ready_at);
    }
    if (ready_at > round->now) {
        round->retry_at = MIN(round->retry_at, ready_at);
        return 0;
    }

    uint64_t bytes = runner->issue(runner, slice, &round->retry_at);

    if (!bytes)
        return 0;
    count_in_flight(runner, runner->in_flight(runner));
    pace_charge(&runner->pace, round->now, bytes);
    for (size_t i = 0; i < key->share_count; i++)
        pace_charge(&key->shares[i]->pace, round->now, bytes);
    return bytes;
}

/* A flow that could not use its turns saves none of them up. */
static void charge(struct flow *flow, uint64_t bytes)
{
    for (; flow->parent; flow = flow->parent) {
        struct flow *parent = flow->parent;

        parent->clock = MAX(parent->clock, flow->time);
        flow->time = parent->clock + (double)bytes / flow->weight;
        TAILQ_REMOVE(&parent->children, flow, entry);
        insert_in_order(flow);
    }
}

static struct flow *skip_idle(struct flow *flow, const struct round *round)
{
    while (flow && flow->idle_round == round->number)
        flow = TAILQ_NEXT(flow, entry);
    return flow;
}

/* Gives one step to the first job in the tree that can take it. */
static bool serve(struct flow *root, struct round *round)
{
    struct flow *parent = root, *flow = TAILQ_FIRST(&root->children);

    while ((flow = skip_idle(flow, round)) || parent != root) {
        if (!flow) {
            flow = parent;
            parent = flow->parent;
        } else if (!TAILQ_EMPTY(&flow->children)) {
            parent = flow;
            flow = TAILQ_FIRST(&parent->children);
            continue;
        } else {
            uint64_t bytes = issue(container_of(flow, struct runner, flow), round);

            if (bytes) {
                charge(flow, bytes);
                return true;
            }
        }
        flow->idle_round = round->number;
    }
    return false;
}

double scheduler_pump(struct scheduler *scheduler, double now)
{
    struct round round = {.number = ++scheduler->round, .now = now, .retry_at = INFINITY};
    struct runner *runner;

    TAILQ_FOREACH(runner, &scheduler->runners, entry)
        count_in_flight(runner, runner->in_flight(runner));
    while (serve(&scheduler->root, &round))
        continue;
    return round.retry_at;
}
