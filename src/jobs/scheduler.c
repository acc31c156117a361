#include "scheduler.h"

#include <math.h>
#include <stdlib.h>

/* A job that has had no turn for this long goes first, though at most one job in each interval. */
#define STARVED_SECONDS 1.0
#define RESCUE_INTERVAL 0.1

struct group {
    const struct share *share;
    uint64_t devices; /* if there is no share */
    struct flow root;
    LIST_ENTRY(group) entry;
};

struct round {
    struct scheduler *scheduler;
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

static void add_leaf(struct flow *root, struct flow *leaf, const struct lane_key *key)
{
    struct flow *class = branch(root, key->priority, priority_weight(key->priority));

    attach(branch(class, key->uid, 1), leaf, 0, 1);
}

static void remove_leaf(struct flow *leaf)
{
    struct flow *parent = leaf->parent;

    TAILQ_REMOVE(&parent->children, leaf, entry);
    while (parent->parent && TAILQ_EMPTY(&parent->children)) {
        struct flow *empty = parent;

        parent = empty->parent;
        TAILQ_REMOVE(&parent->children, empty, entry);
        free(empty);
    }
}

static const struct share *limited_share(const struct lane_key *key)
{
    for (size_t i = 0; i < key->share_count; i++) {
        if (key->shares[i]->grant.rule_rate || key->shares[i]->grant.rule_commands)
            return key->shares[i];
    }
    return NULL;
}

static struct group *group_for(struct scheduler *scheduler, const struct lane_key *key)
{
    const struct share *share = limited_share(key);
    struct group *group;

    LIST_FOREACH(group, &scheduler->groups, entry) {
        if (group->share == share && (share || group->devices == key->devices))
            return group;
    }
    group = xcalloc(1, sizeof(*group));
    *group = (struct group){.share = share, .devices = key->devices};
    TAILQ_INIT(&group->root.children);
    LIST_INSERT_HEAD(&scheduler->groups, group, entry);
    return group;
}

void scheduler_add(struct scheduler *scheduler, struct runner *runner, struct lane *lane,
                   double now)
{
    runner->lane = lane;
    runner->group = group_for(scheduler, &lane->key);
    runner->served_at = now;
    add_leaf(&scheduler->root, &runner->flow, &lane->key);
    add_leaf(&runner->group->root, &runner->group_flow, &lane->key);
    TAILQ_INSERT_TAIL(&scheduler->runners, runner, entry);
    lane_count_running(lane, 1);
}

void scheduler_remove(struct scheduler *scheduler, struct runner *runner)
{
    count_in_flight(runner, 0);
    lane_count_running(runner->lane, -1);
    TAILQ_REMOVE(&scheduler->runners, runner, entry);
    remove_leaf(&runner->flow);
    remove_leaf(&runner->group_flow);
    if (TAILQ_EMPTY(&runner->group->root.children)) {
        LIST_REMOVE(runner->group, entry);
        free(runner->group);
    }
}

bool scheduler_is_current(const struct runner *runner, const struct lane *lane)
{
    return runner->lane == lane && runner->group->share == limited_share(&lane->key);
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

static bool serve(struct runner *runner, struct round *round)
{
    uint64_t bytes = issue(runner, round);

    if (!bytes)
        return false;
    charge(&runner->flow, bytes);
    charge(&runner->group_flow, bytes);
    runner->served_at = round->now;
    TAILQ_REMOVE(&round->scheduler->runners, runner, entry);
    TAILQ_INSERT_TAIL(&round->scheduler->runners, runner, entry);
    return true;
}

/* Offers a turn to the leaves in order, until one takes it. */
static bool offer(struct flow *root, struct round *round,
                  bool (*take)(struct flow *leaf, struct round *round))
{
    struct flow *parent = NULL, *flow = root;

    while ((flow = skip_idle(flow, round)) || parent) {
        if (!flow) {
            flow = parent;
            parent = flow->parent;
        } else if (!TAILQ_EMPTY(&flow->children)) {
            parent = flow;
            flow = TAILQ_FIRST(&parent->children);
            continue;
        } else if (flow != root && take(flow, round)) {
            return true;
        }
        flow->idle_round = round->number;
    }
    return false;
}

static bool take_for_job(struct flow *leaf, struct round *round)
{
    return serve(container_of(leaf, struct runner, group_flow), round);
}

static bool take_for_group(struct flow *leaf, struct round *round)
{
    return offer(&container_of(leaf, struct runner, flow)->group->root, round, take_for_job);
}

/* Groups can still contend, for a controller's rate for one, in ways that the trees do not see. */
static void rescue_starved(struct scheduler *scheduler, struct round *round)
{
    struct runner *runner = TAILQ_FIRST(&scheduler->runners);

    if (round->now < scheduler->rescued_at + RESCUE_INTERVAL)
        return;
    for (; runner && round->now > runner->served_at + STARVED_SECONDS;
         runner = TAILQ_NEXT(runner, entry)) {
        if (serve(runner, round)) {
            scheduler->rescued_at = round->now;
            return;
        }
    }
}

double scheduler_pump(struct scheduler *scheduler, double now)
{
    struct round round = {scheduler, ++scheduler->round, now, INFINITY};
    struct runner *runner;

    TAILQ_FOREACH(runner, &scheduler->runners, entry)
        count_in_flight(runner, runner->in_flight(runner));
    rescue_starved(scheduler, &round);
    while (offer(&scheduler->root, &round, take_for_group))
        continue;
    return round.retry_at;
}
