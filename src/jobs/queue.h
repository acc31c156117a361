/* Which waiting job may start next. No I/O, and the time is an argument. */
#pragma once

#include "reachd/policy/policy.h"

/* Enough for small jobs to share their flushes, and few enough to keep memory flat. */
#define LANE_WIDTH 64

/* What the jobs under one rule have in common. It outlives them, so that no debt is forgotten. */
struct share {
    char *rule;
    struct policy *policy; /* keeps `grant.window` alive */
    struct grant grant;
    struct pace pace;
    uint32_t lanes, running;
    uint32_t in_flight; /* the scheduler's */
    time_t checked_at;  /* when `open` was worked out */
    bool open;
    LIST_ENTRY(share) entry;
};

struct lane_key {
    uid_t uid;
    enum priority priority;
    uint64_t devices; /* a digest of where the ends are */
    struct share **shares;
    size_t share_count;
};

struct ticket {
    bool waiting;
    TAILQ_ENTRY(ticket) entry;
};

/*
 * Jobs with one key start in turn, so that a hung controller, a closed window or a user's backlog
 * holds up only its own lanes.
 */
struct lane {
    struct lane_key key;
    size_t references;
    uint32_t running;
    int64_t credit;
    TAILQ_HEAD(, ticket) tickets;
    TAILQ_ENTRY(lane) entry;
};

struct queue {
    LIST_HEAD(, share) shares;
    TAILQ_HEAD(, lane) lanes;
};

/* The parts in which contended bandwidth, and contended places under a rule, are given out. */
uint32_t priority_weight(enum priority priority);

void queue_init(struct queue *queue);
/* Frees the shares that no lane uses, but for those of `policy`, which may be NULL. */
void queue_prune(struct queue *queue, const struct policy *policy);

/* The share of the rule that allowed a job, with the limits of `policy`. `now` is monotonic. */
struct share *queue_share(struct queue *queue, struct policy *policy,
                          const struct decision *decision, double now);
/* Whether any job's rule has a window, so that the passing of time matters. */
bool queue_has_windows(const struct queue *queue);

struct lane *lane_get(struct queue *queue, const struct lane_key *key);
void lane_put(struct queue *queue, struct lane *lane);

/* Both do nothing if the ticket is already where they would put it. */
void lane_join(struct lane *lane, struct ticket *ticket, bool at_front);
void lane_withdraw(struct lane *lane, struct ticket *ticket);
/* Counts a job that starts (1) or stops (-1). */
void lane_count_running(struct lane *lane, int change);

/* The first of its rules that is outside its window, or has all the jobs it allows; or NULL. */
const struct share *lane_closed_share(const struct lane *lane, time_t now);
const struct share *lane_full_share(const struct lane *lane);
bool lane_has_room(const struct lane *lane, time_t now);

/* Takes the next ticket out of a lane that has room. NULL if there is none. */
struct ticket *queue_next(struct queue *queue, time_t now);
