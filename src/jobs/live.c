#include "live.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* The range lists of unfinished jobs are held in memory, so one user may have only so many. */
#define RANGES_PER_USER (2 * (size_t)RANGES_MAX)
/* Each has a thread and a window of memory. */
#define STREAMS_PER_USER 16

/* What one user has under way. */
struct owner {
    uid_t uid;
    size_t jobs, ranges, files, streams;
    TAILQ_HEAD(, live_job) arrivals; /* those that have no place in the order yet */
    LIST_ENTRY(owner) entry;
};

static struct owner *owner_get(struct jobs *jobs, uid_t uid)
{
    struct owner *owner;

    LIST_FOREACH(owner, &jobs->owners, entry) {
        if (owner->uid == uid)
            return owner;
    }
    owner = xcalloc(1, sizeof(*owner));
    owner->uid = uid;
    TAILQ_INIT(&owner->arrivals);
    LIST_INSERT_HEAD(&jobs->owners, owner, entry);
    return owner;
}

static void on_wake(struct deferred *deferred)
{
    struct live_job *live = container_of(deferred, struct live_job, wake);

    if (!live->pending)
        live->drive(live->driver);
}

static void add_warning(struct warning_sink *sink, const char *name, const char *message)
{
    struct live_job *live = container_of(sink, struct live_job, warnings);
    struct record *record = live->record;

    if (!record_add_warning(&live->jobs->store.atoms, record, name, message) || !record->job.id)
        return;
    audit(LOG_NOTICE, live_topic(live), "job %" PRIu64 ": %s", record->job.id, message);
    /* A job that is still claiming its ends must not reach the journal yet. */
    if (record->accepted)
        store_save(&live->jobs->store, record, SAVE_PROGRESS);
}

struct live_job *live_new(struct jobs *jobs, struct record *record, size_t range_count)
{
    struct live_job *live = xcalloc(1, sizeof(*live));
    size_t end_count = record->job.leg_count + 2;

    *live = (struct live_job){
        .jobs = jobs,
        .record = record,
        .caller = record_caller(record),
        .generation = jobs->generation,
        .slots = xcalloc(end_count, sizeof(*live->slots)),
        .ends = xcalloc(end_count, sizeof(struct end *)),
        .warnings.add = add_warning,
        .owner = owner_get(jobs, record->job.uid),
        .ranges_charged = (range_count > 1 ? range_count : 0) + record_edits_as_ranges(record),
        .wake.run = on_wake,
    };
    for (size_t i = 0; i < end_count; i++)
        live->slots[i] = (struct end_slot){live, -1};
    STAILQ_INIT(&live->waiters);
    order_entry_init(&live->order, record, &live->ranges);
    TAILQ_INSERT_TAIL(&jobs->live, live, link);
    live->owner->jobs++;
    live->owner->ranges += live->ranges_charged;
    live->owner->files += record_count_files(record);
    record->live = live;
    jobs->outstanding++;
    return live;
}

void live_take_shortcut(struct live_job *live, struct shortcut *shortcut)
{
    live->shortcut = shortcut;
    live->ranges_charged += shortcut->room;
    live->owner->ranges += shortcut->room;
    live->owner->files++;
}

int live_check_quota(const struct live_job *live, struct error *error)
{
    const struct owner *owner = live->owner;
    uint32_t limit = policy_queue_limit(live->jobs->policy);

    if (owner->jobs > limit)
        return error_set(error, EDQUOT,
                         "the queue is full: a user may have %" PRIu32
                         " unfinished jobs; wait for some, or cancel them",
                         limit);
    if (live->ranges_charged && owner->ranges > RANGES_PER_USER)
        return error_set(error, EDQUOT,
                         "the queue is full: the range lists of a user's unfinished jobs may hold "
                         "%zu ranges in all",
                         RANGES_PER_USER);
    if (record_count_files(live->record) && owner->files > live->jobs->files_per_user)
        return error_set(error, EDQUOT,
                         "the queue is full: a user's unfinished jobs may hold %zu open files",
                         live->jobs->files_per_user);
    return 0;
}

int live_charge_streams(struct live_job *live, struct error *error)
{
    for (size_t i = 0; i <= live_leg_count(live); i++)
        live->streams_charged += end_can(live->ends[i], END_STREAM);
    live->owner->streams += live->streams_charged;
    if (live->streams_charged && live->owner->streams > STREAMS_PER_USER)
        return error_set(error, EDQUOT,
                         "the queue is full: a user's unfinished jobs may have %d streams",
                         STREAMS_PER_USER);
    return 0;
}

void live_wake_blocked(struct live_job *live)
{
    struct order_entry *waiting;

    while ((waiting = order_release_one(&live->order)))
        live_wake(waiting->record->live);
}

void live_free(struct live_job *live)
{
    struct jobs *jobs = live->jobs;
    struct owner *owner = live->owner;

    assert(!live->pending && !live->arriving && STAILQ_EMPTY(&live->waiters));
    live_wake_blocked(live);
    order_leave(&jobs->order, &live->order);
    if (live->lane)
        lane_put(&jobs->queue, live->lane);
    owner->streams -= live->streams_charged;
    owner->ranges -= live->ranges_charged;
    owner->files -= record_count_files(live->record) + (live->shortcut != NULL);
    if (--owner->jobs == 0) {
        LIST_REMOVE(owner, entry);
        free(owner);
    }
    TAILQ_REMOVE(&jobs->live, live, link);
    loop_cancel_deferred(jobs->loop, &live->wake);
    live->record->live = NULL;
    live_set_text(live, &live->obstacle, NULL);
    ranges_free(&live->ranges);
    jobs_drop_shortcut(jobs, live->shortcut);
    edits_free(&live->record->edits);
    caller_free(&live->caller);
    free(live->failure);
    free(live->slots);
    free(live->ends);
    free(live);
    jobs_let_go(jobs);
}

void live_wake(struct live_job *live)
{
    loop_defer(live->jobs->loop, &live->wake);
}

void live_note_failure(struct live_job *live, const struct error *error)
{
    if (live->failure)
        return;
    live->failure = xcalloc(1, sizeof(*error));
    *live->failure = *error;
}

void live_clear_failure(struct live_job *live)
{
    free(live->failure);
    live->failure = NULL;
}

void live_finish_operation(struct live_job *live, const struct error *error)
{
    if (error)
        live_note_failure(live, error);
    if (--live->pending == 0)
        live_wake(live);
}

static void finish_work(struct work *work)
{
    live_finish_operation(container_of(work, struct live_job, work), NULL);
}

void live_offload(struct live_job *live, void (*run)(struct work *work))
{
    live->work = (struct work){.run = run, .done = finish_work};
    live->pending++;
    loop_offload(live->jobs->loop, &live->work);
}

void live_arrive(struct live_job *live)
{
    live->arriving = true;
    TAILQ_INSERT_TAIL(&live->owner->arrivals, live, arrival_link);
}

bool live_awaits_earlier_arrival(const struct live_job *live)
{
    return live->arriving && TAILQ_FIRST(&live->owner->arrivals) != live;
}

void live_end_arrival(struct live_job *live)
{
    struct live_job *next = TAILQ_NEXT(live, arrival_link);

    if (!live->arriving)
        return;
    live->arriving = false;
    TAILQ_REMOVE(&live->owner->arrivals, live, arrival_link);
    if (next && next == TAILQ_FIRST(&live->owner->arrivals))
        live_wake(next);
}

static bool has_only_verifying_left(const struct live_job *live)
{
    for (size_t leg = 0; leg < live_leg_count(live); leg++) {
        const struct leg_status *status = &live->legs[leg];

        if (status->state == LEG_ACTIVE && status->flushed.position < live->record->job.length)
            return false;
    }
    return live->spec.verify && live->record->job.length;
}

void live_observe(struct live_job *live)
{
    struct record *record = live->record;
    const struct latency *latency = copy_latency(live->copy);
    double now = monotonic_now();

    record->elapsed += now - live->counted_at;
    record->job.elapsed_verifying += live->verifying ? now - live->counted_at : 0;
    live->verifying = has_only_verifying_left(live);
    live->counted_at = now;
    if (latency->count && latency->count != record->job.commands) {
        record->job.commands = latency->count;
        record->job.latency_p50 = latency_quantile(latency, 0.5);
        record->job.latency_p99 = latency_quantile(latency, 0.99);
    }
}
