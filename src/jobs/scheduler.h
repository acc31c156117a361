/*
 * Decides which running job moves data next. Bandwidth is shared by weighted virtual time, first
 * among priorities, then among users, then among jobs, within the limits of each job and rule. It
 * does no I/O, and the time is an argument.
 *
 * Each job is a leaf in two such trees. The tree of all jobs chooses a group: the jobs under one
 * rule with shared limits, or else the jobs between the same devices. The group's own tree then
 * chooses the job, so that a user's traffic elsewhere does not reduce their share of this group.
 */
#pragma once

#include "queue.h"

/* A node of the tree: all jobs, a priority, a user within one, or a job. */
struct flow {
    struct flow *parent;
    uint32_t key; /* the priority or the user */
    uint32_t weight;
    double time;                          /* the bytes that it was given, over its weight */
    double clock;                         /* the time of the child that was served last */
    uint64_t idle_round;                  /* the latest round in which it could do nothing */
    TAILQ_HEAD(flow_list, flow) children; /* in order of time */
    TAILQ_ENTRY(flow) entry;
};

struct runner {
    /* As copy_issue() and copy_in_flight(). */
    uint64_t (*issue)(struct runner *runner, uint64_t max_bytes, double *retry_at);
    uint32_t (*in_flight)(const struct runner *runner);
    struct pace pace;
    uint32_t max_in_flight; /* 0 for no limit */

    /* The scheduler's. */
    struct lane *lane;
    struct group *group;
    struct flow flow, group_flow;
    double served_at;
    uint32_t counted; /* what it has added to its shares' `in_flight` */
    TAILQ_ENTRY(runner) entry;
};

struct scheduler {
    struct flow root;
    LIST_HEAD(, group) groups;
    TAILQ_HEAD(, runner) runners; /* the one that was served longest ago first */
    uint64_t round;
    double rescued_at;
};

void scheduler_init(struct scheduler *scheduler);
/* A runner counts as running in its lane, which must last until it is removed. */
void scheduler_add(struct scheduler *scheduler, struct runner *runner, struct lane *lane,
                   double now);
void scheduler_remove(struct scheduler *scheduler, struct runner *runner);
/* False if it must be added anew to run in `lane`, also after a change to its rules' limits. */
bool scheduler_is_current(const struct runner *runner, const struct lane *lane);

/* Issues all that may start. Returns when a rate will next allow more, or INFINITY. */
double scheduler_pump(struct scheduler *scheduler, double now);
