/*
 * The working parts of the jobs folder. A task is what an unfinished job has beside its record. It
 * moves by steps: whatever may concern it pokes it, and once none of its operations is pending,
 * its current step looks at how things stand and does what is due. So a step may run at any time.
 */
#pragma once

#include "audit.h"
#include "scheduler.h"
#include "store.h"

/* What one user has under way. */
struct owner {
    uid_t uid;
    size_t tasks, ranges, files;
    TAILQ_HEAD(, task) arrivals; /* those that have no place in the order yet, as they came */
    LIST_ENTRY(owner) entry;
};

TAILQ_HEAD(task_list, task);

struct jobs {
    struct loop *loop;
    struct topology *topology;
    struct engine *engine;
    char *policy_path;
    struct policy *policy;
    uint64_t reloads_begun, reload_in_force;

    struct store store;
    struct jobs_totals totals;
    LIST_HEAD(, owner) owners;
    size_t files_per_user;
    struct task_list tasks;
    struct task_list ordered; /* those that later jobs may have to wait for */
    uint64_t last_order;
    bool scanned;

    struct queue queue;
    struct scheduler scheduler;
    struct deferred admission, pump;
    ev_timer pump_timer, tick;
    double pump_at;      /* when `pump_timer` is due */
    bool queue_is_stale; /* the topology changed since the waiting jobs were planned */

    void (*listener)(void *context, enum job_event event, const struct job *job);
    void *listener_context;

    size_t outstanding; /* tasks, answers and reloads */
    struct deferred drained;
    bool store_closed;
    void (*closed)(void *context); /* set once it is closing */
    void *closed_context;
};

/* A caller who is owed an answer. */
struct waiter {
    job_callback *done;
    void *context;
    bool resumes;
    STAILQ_ENTRY(waiter) entry;
};

/* A place of the record, while it is open or about to be. */
struct slot {
    struct task *task;
    int fd; /* the caller's, until the end takes it over; or -1 */
};

typedef void task_step(struct task *task);

struct task {
    struct jobs *jobs;
    struct record *record;
    struct owner *owner;
    struct caller caller;
    size_t ranges_charged;

    task_step *step;
    struct deferred poke;
    struct work work;
    uint32_t pending;         /* operations under way */
    struct error *failure;    /* the first since it was last cleared */
    struct error *over_quota; /* of a submission, as things stood when it came */
    STAILQ_HEAD(, waiter) waiters;
    struct preview *preview; /* if it only explains */
    bool on_behalf;          /* root asks, and is told all that the log is */

    struct ranges ranges;
    struct slot *slots;
    struct end **ends; /* one for each place; NULL while it is not open */
    struct copy_spec spec;
    struct warning_sink warnings;
    bool claimed;
    bool stale;               /* the policy or the topology changed since it was last looked at */
    bool resume_asked;        /* a caller waits to hear whether it can go on */
    bool resuming;            /* and the attempt under way is theirs */
    enum job_state resume_to; /* queued, unless a pause or a cancel has come since */
    const char *obstacle;     /* an atom: what keeps a restored job from opening its ends */

    struct lane *lane; /* once a rule has allowed it */
    struct ticket ticket;
    uint32_t max_in_flight;
    struct pace pace; /* between runs, so that pausing forgives no debt */
    struct run *run;
    uint64_t on_host; /* bit N: leg N was counted as a fallback */

    bool arriving, ordered;
    bool unobstructed; /* no earlier job conflicts with it */
    struct task *blocker;
    struct task_list blocked;

    TAILQ_ENTRY(task) entry, arrival_entry, order_entry, blocked_entry;
};

static inline size_t task_legs(const struct task *task)
{
    return task->record->job.leg_count;
}

/* It exists only for an attempt to resume a failed job. */
static inline bool task_is_failed(const struct task *task)
{
    return task->record->job.state == JOB_FAILED;
}

static inline void task_set_text(struct task *task, const char **slot, const char *text)
{
    atom_set(&task->jobs->store.atoms, slot, text);
}

static inline struct topic task_topic(const struct task *task)
{
    return (struct topic){.uid = task->caller.uid, .job = task->record->job.id};
}

static inline double jobs_wall_time(const struct jobs *jobs)
{
    return ev_now(loop_ev(jobs->loop));
}

/* jobs.c */

/* Something that closing waits for has ended. */
void jobs_let_go(struct jobs *jobs);
/* -ESHUTDOWN once it is closing. */
int jobs_check_open(const struct jobs *jobs, struct error *error);

/* answers.c */

/* Closes the descriptors off the loop, since that can wait for a file system. */
void jobs_drop_files(struct jobs *jobs, const struct named_end *files, size_t count);
/* Calls `done` soon, with `error` or else with the job as it is then. */
void jobs_answer(struct jobs *jobs, job_callback *done, void *context, uint64_t id,
                 const struct error *error);

/* task.c: making, stepping and freeing. */

/* Counts against the user of `record`, whose places must say which of them are passed. */
struct task *task_new(struct jobs *jobs, struct record *record, size_t range_count);
/* -EDQUOT if, with this task, its user has more under way than is allowed. */
int task_check_quota(const struct task *task, struct error *error);
/* Its ends must have been released, and its waiters answered. The record stays. */
void task_free(struct task *task);

void task_poke(struct task *task);
void task_go_to(struct task *task, task_step *step);
/* Ends one of the operations that `pending` counts. */
void task_finish_operation(struct task *task, const struct error *error);
/* `run` has `ranges`, `failure` and what never changes of the record to itself. */
void task_offload(struct task *task, void (*run)(struct work *work));
void task_note_failure(struct task *task, const struct error *error);
void task_clear_failure(struct task *task);

void task_add_waiter(struct task *task, job_callback *done, void *context, bool resumes);
void task_answer(struct task *task, const struct error *error);
/* Answers only those who asked to resume it. */
void task_refuse_resume(struct task *task, const struct error *error);

/* ends.c: each of these starts operations. */

/* `windows` has an entry for each place; those of passed ends are unused. */
void task_open_ends(struct task *task, const struct namespace_window *windows);
void task_claim_ends(struct task *task);
void task_release_ends(struct task *task);
/* Copies the names, identities and fingerprints of the open ends to the record. */
void task_record_ends(struct task *task);
/* Whether the leg has yet to be copied, or would be if the attempt to resume succeeds. */
bool task_wants_leg(const struct task *task, size_t leg);

/* ruling.c: what the policy and the planner say of a task whose ends are open. */

struct ruling {
    struct decision *decisions; /* these three have an entry for each leg */
    struct leg_terms *terms;
    struct route *routes;
    uint64_t allowed, denied, unsure; /* bit N for leg N, of those that are wanted */
    bool resumes_after_reboot;
};

/* `occasion` is for the log. With NULL, only outcomes that have changed are logged. */
void ruling_decide(struct ruling *ruling, struct task *task, uint64_t bytes, const char *occasion);
/* -EACCES unless every leg that is wanted is allowed. */
int ruling_check_allowed(const struct ruling *ruling, struct error *error);
/* Plans the routes, and puts the task under the limits of its rules. `legs` as in plan_copy(). */
void ruling_plan(struct ruling *ruling, struct task *task, const struct leg_status *legs);
/* -ENOTSUP if a leg that is wanted has no route. */
int ruling_check_routes(const struct ruling *ruling, struct task *task, struct error *error);
/* Puts the rules and routes on the record. Denied legs of a job that is not running fail. */
void ruling_record(const struct ruling *ruling, struct task *task);
void ruling_free(struct ruling *ruling);

/* order.c: jobs whose ranges conflict run one after the other. */

/* One user's jobs join the order as they arrive. A task is poked when its turn comes. */
void order_arrive(struct task *task);
bool order_awaits_turn(const struct task *task);
void order_end_arrival(struct task *task);
/* Gives it a new place, behind all others. */
void order_take_turn(struct task *task);
/* For a job that has its place: call it in the order of the places. */
void order_join(struct task *task);
/* Lets the jobs go that waited for it. */
void order_leave(struct task *task);
/* An earlier job that it must wait for, or NULL. */
struct task *order_find_blocker(const struct task *task);
/* Parks it if there is one. It goes back to its lane when that job leaves. */
bool order_park(struct task *task);
void order_unpark(struct task *task);

/* life.c: an accepted job, from the queue to its final state. */

void life_tend(struct task *task);
/* Counts and announces a state. */
void life_show(struct task *task, enum job_state state);
/* Heads for a final state; `error` is for JOB_FAILED. */
void life_end(struct task *task, enum job_state state, const struct error *error);
/* Asks the policy and the planner again. */
void life_review(struct task *task);
void life_save(struct task *task);
void life_announce(struct task *task, enum job_event event);

/* view.c */

const struct job *view_job(struct jobs *jobs, struct record *record);

/* run.c: a job in the engine. */

void runs_init(struct jobs *jobs);
void runs_finish(struct jobs *jobs);
void runs_admit_soon(struct jobs *jobs);
void runs_pump_soon(void *jobs);
/* Brings the running jobs, and soon the waiting ones, in line with the topology. */
void runs_follow_topology(struct jobs *jobs);

/* Decides and plans again, and stops it if it may not go on as it is. */
void run_review(struct task *task);
/* Drains it; the task is poked when `run` is gone. */
void run_stop(struct task *task);
bool run_is_stopping(const struct task *task);
/* Brings the record's time and latency up to date, and gives the engine's view of the legs. */
const struct leg_status *run_observe(struct task *task);

/* restore.c: giving a job its ends again, after a restart or a failure. */

/* Makes tasks of the journal's unfinished jobs. Blocks. */
int restore_jobs(struct jobs *jobs, struct error *error);
/* Ends in life_tend(), or frees the task if it was an attempt to resume a failed job. */
void restore_begin(struct task *task);
