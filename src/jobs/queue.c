#include "queue.h"

#include <stdlib.h>
#include <string.h>

uint32_t priority_weight(enum priority priority)
{
    if (priority == PRIORITY_HIGH)
        return 16;
    return priority == PRIORITY_LOW ? 1 : 4;
}

void queue_init(struct queue *queue)
{
    LIST_INIT(&queue->shares);
    TAILQ_INIT(&queue->lanes);
}

void queue_prune(struct queue *queue, const struct policy *policy)
{
    for (struct share *share = LIST_FIRST(&queue->shares), *next; share; share = next) {
        next = LIST_NEXT(share, entry);
        if (share->lanes || share->policy == policy)
            continue;
        LIST_REMOVE(share, entry);
        policy_unref(share->policy);
        free(share->rule);
        free(share);
    }
}

static struct share *find_share(struct queue *queue, const char *rule)
{
    struct share *share;

    LIST_FOREACH(share, &queue->shares, entry) {
        if (strcmp(share->rule, rule) == 0)
            return share;
    }
    share = xcalloc(1, sizeof(*share));
    share->rule = xstrdup(rule);
    LIST_INSERT_HEAD(&queue->shares, share, entry);
    return share;
}

struct share *queue_share(struct queue *queue, struct policy *policy,
                          const struct decision *decision, double now)
{
    struct share *share = find_share(queue, decision->rule);

    if (share->policy == policy)
        return share;
    policy_unref(share->policy);
    share->policy = policy_ref(policy);
    share->grant = decision->grant;
    share->checked_at = -1;
    pace_set_rate(&share->pace, now, decision->grant.rule_rate);
    return share;
}

bool queue_has_windows(const struct queue *queue)
{
    const struct share *share;

    LIST_FOREACH(share, &queue->shares, entry) {
        if (share->lanes && share->grant.window)
            return true;
    }
    return false;
}

static bool keys_equal(const struct lane_key *a, const struct lane_key *b)
{
    return a->uid == b->uid && a->priority == b->priority && a->devices == b->devices &&
           a->share_count == b->share_count &&
           memcmp(a->shares, b->shares, a->share_count * sizeof(struct share *)) == 0;
}

struct lane *lane_get(struct queue *queue, const struct lane_key *key)
{
    struct lane *lane;

    TAILQ_FOREACH(lane, &queue->lanes, entry) {
        if (keys_equal(&lane->key, key)) {
            lane->references++;
            return lane;
        }
    }
    lane = xcalloc(1, sizeof(*lane));
    lane->key = *key;
    lane->key.shares = xcalloc(key->share_count, sizeof(struct share *));
    for (size_t i = 0; i < key->share_count; i++) {
        lane->key.shares[i] = key->shares[i];
        key->shares[i]->lanes++;
    }
    lane->references = 1;
    TAILQ_INIT(&lane->tickets);
    TAILQ_INSERT_TAIL(&queue->lanes, lane, entry);
    return lane;
}

void lane_put(struct queue *queue, struct lane *lane)
{
    if (--lane->references)
        return;
    for (size_t i = 0; i < lane->key.share_count; i++)
        lane->key.shares[i]->lanes--;
    TAILQ_REMOVE(&queue->lanes, lane, entry);
    free(lane->key.shares);
    free(lane);
}

void lane_join(struct lane *lane, struct ticket *ticket, bool at_front)
{
    if (ticket->waiting)
        return;
    ticket->waiting = true;
    if (at_front)
        TAILQ_INSERT_HEAD(&lane->tickets, ticket, entry);
    else
        TAILQ_INSERT_TAIL(&lane->tickets, ticket, entry);
}

void lane_withdraw(struct lane *lane, struct ticket *ticket)
{
    if (ticket->waiting)
        TAILQ_REMOVE(&lane->tickets, ticket, entry);
    ticket->waiting = false;
}

void lane_count_running(struct lane *lane, int change)
{
    lane->running += (uint32_t)change;
    for (size_t i = 0; i < lane->key.share_count; i++)
        lane->key.shares[i]->running += (uint32_t)change;
}

const struct share *lane_closed_share(const struct lane *lane, time_t now)
{
    for (size_t i = 0; i < lane->key.share_count; i++) {
        struct share *share = lane->key.shares[i];

        if (share->checked_at != now)
            share->open = window_is_open(share->grant.window, now);
        share->checked_at = now;
        if (!share->open)
            return share;
    }
    return NULL;
}

const struct share *lane_full_share(const struct lane *lane)
{
    for (size_t i = 0; i < lane->key.share_count; i++) {
        const struct share *share = lane->key.shares[i];

        if (share->grant.rule_jobs && share->running >= share->grant.rule_jobs)
            return share;
    }
    return NULL;
}

bool lane_has_room(const struct lane *lane, time_t now)
{
    return lane->running < LANE_WIDTH && !lane_full_share(lane) && !lane_closed_share(lane, now);
}

/* Weighted round robin: a lane that is passed over gains credit, so none waits for ever. */
struct ticket *queue_next(struct queue *queue, time_t now)
{
    struct lane *lane, *best = NULL;
    int64_t total = 0;

    TAILQ_FOREACH(lane, &queue->lanes, entry) {
        if (TAILQ_EMPTY(&lane->tickets) || !lane_has_room(lane, now))
            continue;
        lane->credit += priority_weight(lane->key.priority);
        total += priority_weight(lane->key.priority);
        if (!best || lane->credit > best->credit)
            best = lane;
    }
    if (!best)
        return NULL;

    struct ticket *ticket = TAILQ_FIRST(&best->tickets);

    best->credit -= total;
    lane_withdraw(best, ticket);
    return ticket;
}
