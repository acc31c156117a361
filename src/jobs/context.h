/* What all parts of the jobs folder share. */
#pragma once

#include "order.h"
#include "scheduler.h"
#include "store.h"

struct jobs {
    struct loop *loop;
    struct topology *topology;
    struct engine *engine;
    char *policy_path;
    struct policy *policy;
    uint64_t reloads_begun, reload_in_force;
    uint64_t generation; /* goes up whenever the policy or the topology changes */
    bool scanned;        /* the topology has been read once */

    struct store store;
    struct jobs_totals totals;
    TAILQ_HEAD(, live_job) live;
    LIST_HEAD(, owner) owners;
    LIST_HEAD(, looker) lookers;
    size_t files_per_user;

    bool keeps_journal;
    bool has_leftovers; /* an ended job may still have a reservation */
    size_t releases;    /* of reservations, under way */
    ev_timer release_timer;

    struct order order;
    struct queue queue;
    struct scheduler scheduler;
    struct deferred dispatch, pump;
    ev_timer pump_timer, tick;
    double pump_at;      /* when `pump_timer` is due */
    bool queue_is_stale; /* the topology changed since the waiting jobs were planned */

    void (*listener)(void *context, enum job_event event, const struct job *job);
    void *listener_context;

    size_t outstanding; /* what closing waits for: live jobs, answers, descriptors and reloads */
    struct deferred drained;
    bool store_closed;
    void (*closed)(void *context); /* set once it is closing */
    void *closed_context;
};

static inline double jobs_wall_time(const struct jobs *jobs)
{
    return ev_now(loop_ev(jobs->loop));
}

/* Before the loop next sleeps, waiting jobs are started where there is room. */
static inline void jobs_dispatch_soon(struct jobs *jobs)
{
    loop_defer(jobs->loop, &jobs->dispatch);
}

/* Before the loop next sleeps, running jobs are given turns to move data. */
static inline void jobs_pump_soon(struct jobs *jobs)
{
    loop_defer(jobs->loop, &jobs->pump);
}

/* Gives -ESHUTDOWN once the daemon is stopping. */
int jobs_check_open(const struct jobs *jobs, struct error *error);
/* Ends one of the things that `outstanding` counts. */
void jobs_let_go(struct jobs *jobs);
/* Closes a descriptor off the loop, since that can wait for a file system. It ignores -1. */
void jobs_drop_file(struct jobs *jobs, int fd);
/* Frees it, and drops its file. It ignores NULL. */
void jobs_drop_shortcut(struct jobs *jobs, struct shortcut *shortcut);
