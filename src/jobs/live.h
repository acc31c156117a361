/*
 * What a job holds in memory beside its record, from its request until it has ended.
 *
 * A live job has one driver: submit.c until the job is accepted, and task.c from then on. Nothing
 * below the driver calls it. Whatever may concern the job calls live_wake(), and once no operation
 * is pending the driver looks at how things stand and does what is due.
 */
#pragma once

#include "audit.h"
#include "context.h"

/* One end, while it is open or about to be. */
struct end_slot {
    struct live_job *live;
    int fd; /* the caller's, until the end takes it over; or -1 */
};

struct live_job {
    struct jobs *jobs;
    struct record *record;
    struct caller caller;
    struct ranges ranges;
    struct shortcut *shortcut;     /* to the source, or NULL */
    STAILQ_HEAD(, waiter) waiters; /* callers who are owed an answer */

    void (*drive)(void *driver);
    void *driver;
    struct task *task;     /* NULL until the job is accepted */
    uint32_t pending;      /* operations under way */
    struct error *failure; /* the first one since it was last cleared, or NULL */
    uint64_t generation;   /* of `jobs`, when the policy and the planner were last asked */

    struct end_slot *slots; /* these two have the source, each destination, and the report */
    struct end **ends;      /* NULL while an end is not open */
    struct copy_spec spec;
    struct warning_sink warnings;
    bool claimed;
    const char *obstacle; /* an atom: what keeps a restored job from claiming its ends */

    struct order_entry order;
    struct lane *lane; /* once a rule has allowed the job */
    struct ticket ticket;
    uint32_t max_in_flight;
    struct pace pace;  /* kept between runs, so that pausing forgives no debt */
    uint64_t on_host;  /* bit N: leg N has been counted as a fallback */
    struct copy *copy; /* these three are set while the engine has the job */
    struct leg_status *legs;
    double counted_at; /* up to when the record's `elapsed` goes */
    bool verifying;    /* at that time, every leg that had not ended was being verified */

    /* The rest is private. */
    struct owner *owner;
    size_t ranges_charged, streams_charged;
    bool arriving;
    struct deferred wake;
    struct work work;
    TAILQ_ENTRY(live_job) link, arrival_link;
};

static inline uint64_t leg_bit(size_t leg)
{
    return UINT64_C(1) << leg;
}

static inline size_t live_leg_count(const struct live_job *live)
{
    return live->record->job.leg_count;
}

static inline size_t live_report_index(const struct live_job *live)
{
    return live_leg_count(live) + 1;
}

/* Whether the job has failed, and is live only for an attempt to resume it. */
static inline bool live_is_retry(const struct live_job *live)
{
    return live->record->job.state == JOB_FAILED;
}

/* Whether the leg has yet to be copied, or would be if the attempt to resume succeeds. */
static inline bool live_wants_leg(const struct live_job *live, size_t leg)
{
    enum leg_state state = record_leg(live->record, leg)->state;

    return state == LEG_ACTIVE || (state == LEG_FAILED && live_is_retry(live));
}

/* Whether the policy and the planner have to be asked again. */
static inline bool live_is_stale(const struct live_job *live)
{
    return live->generation != live->jobs->generation;
}

static inline void live_mark_stale(struct live_job *live)
{
    live->generation = live->jobs->generation - 1;
}

static inline void live_set_text(struct live_job *live, const char **slot, const char *text)
{
    atom_set(&live->jobs->store.atoms, slot, text);
}

static inline struct topic live_topic(const struct live_job *live)
{
    return (struct topic){.uid = live->caller.uid, .job = live->record->job.id};
}

/* The job counts against the quota of the record's user until it is freed. */
struct live_job *live_new(struct jobs *jobs, struct record *record, size_t range_count);
/* Its file and its extents count against that quota too. */
void live_take_shortcut(struct live_job *live, struct shortcut *shortcut);
/* Gives -EDQUOT if, with this job, its user has more under way than is allowed. */
int live_check_quota(const struct live_job *live, struct error *error);
/* Likewise for its streams, which are known once the ends are open. It counts them too. */
int live_charge_streams(struct live_job *live, struct error *error);
/* Call it with the ends released and the waiters answered. Jobs that waited for it are woken. */
void live_free(struct live_job *live);

/* Has the driver called before the loop next sleeps, or else when no operation is pending. */
void live_wake(struct live_job *live);
/* Has the jobs that wait for this one look again at what is in their way. */
void live_wake_blocked(struct live_job *live);
/* Ends one of the operations that `pending` counts. `error` may be NULL. */
void live_finish_operation(struct live_job *live, const struct error *error);
/* Runs an operation on a helper thread, where it may change `ranges` and `failure`. */
void live_offload(struct live_job *live, void (*run)(struct work *work));
void live_note_failure(struct live_job *live, const struct error *error);
void live_clear_failure(struct live_job *live);

/*
 * One user's jobs join the order as their requests arrived, however long each takes to open its
 * ends. A job is woken when all that arrived before it have ended their arrival.
 */
void live_arrive(struct live_job *live);
bool live_awaits_earlier_arrival(const struct live_job *live);
void live_end_arrival(struct live_job *live);

/* Brings the record's time and latency up to date while the engine has the job. */
void live_observe(struct live_job *live);
