#include "store.h"

#include "reachd/base/log.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#define PROGRESS_DELAY 0.05 /* seconds for which progress waits to share a commit */
#define RETRY_DELAY 1.0

size_t store_index(const struct store *store, uint64_t id)
{
    size_t low = 0, high = store->count;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (store->records[middle]->job.id < id)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct record *store_find(const struct store *store, uint64_t id)
{
    size_t index = store_index(store, id);

    return index < store->count && store->records[index]->job.id == id ? store->records[index]
                                                                       : NULL;
}

static void append(struct store *store, struct record *record)
{
    if (store->count == store->capacity) {
        store->capacity = MAX(2 * store->capacity, 64);
        store->records = xreallocarray(store->records, store->capacity, sizeof(struct record *));
    }
    store->records[store->count++] = record;
}

void store_add(struct store *store, struct record *record)
{
    record->job.id = ++store->last_id;
    append(store, record);
}

static int compare_keys(const void *left, const void *right)
{
    const struct job *a = &((const struct record *)left)->job;
    const struct job *b = &((const struct record *)right)->job;

    if (a->uid != b->uid)
        return a->uid < b->uid ? -1 : 1;
    return strcmp(a->key, b->key);
}

struct record *store_claim_key(struct store *store, struct record *record)
{
    struct record **holder = tsearch(record, &store->keys, compare_keys);

    if (!holder)
        abort();
    return *holder;
}

static void release_key(struct store *store, struct record *record)
{
    struct record **holder = record->job.key ? tfind(record, &store->keys, compare_keys) : NULL;

    if (holder && *holder == record)
        tdelete(record, &store->keys, compare_keys);
}

static void schedule_commit(struct store *store)
{
    if (store->committing)
        return;
    if (store->urgent) {
        loop_defer(store->loop, &store->commit_now);
    } else if (!ev_is_active(&store->commit_later) &&
               (!TAILQ_EMPTY(&store->dirty) || store->dropped_count)) {
        ev_timer_set(&store->commit_later, store->failing ? RETRY_DELAY : PROGRESS_DELAY, 0);
        ev_timer_start(loop_ev(store->loop), &store->commit_later);
    }
}

static void drop_id(struct store *store, uint64_t id)
{
    store->dropped = xreallocarray(store->dropped, store->dropped_count + 1, sizeof(id));
    store->dropped[store->dropped_count++] = id;
}

void store_discard(struct store *store, struct record *record)
{
    if (record->dirty)
        TAILQ_REMOVE(&store->dirty, record, dirty_entry);
    if (record->job.id) {
        size_t index = store_index(store, record->job.id);

        memmove(store->records + index, store->records + index + 1,
                (--store->count - index) * sizeof(struct record *));
    }
    release_key(store, record);
    record_free(&store->atoms, record);
}

static size_t stored_ranges(const struct record *record)
{
    return record->state == JOB_FAILED ? record->job.range_count + record_edits_as_ranges(record)
                                       : 0;
}

void store_recall(struct store *store, struct record *record)
{
    TAILQ_REMOVE(&store->history, record, history_entry);
    store->history_count--;
    store->history_bytes -= record->weight;
    store->history_ranges -= stored_ranges(record);
}

static void enter_history(struct store *store, struct record *record)
{
    record->weight = record_weight(record);
    TAILQ_INSERT_TAIL(&store->history, record, history_entry);
    store->history_count++;
    store->history_bytes += record->weight;
    store->history_ranges += stored_ranges(record);
}

static bool is_history_full(const struct store *store)
{
    return store->history_count > HISTORY_JOBS || store->history_bytes > HISTORY_BYTES ||
           store->history_ranges > HISTORY_RANGES;
}

/* Only its record has the key with which such a reservation can be released. */
static bool holds_reservation(struct record *record)
{
    for (size_t leg = 0; leg < record->job.leg_count; leg++) {
        if (record_leg(record, leg)->reserved)
            return true;
    }
    return false;
}

void store_retire(struct store *store, struct record *record)
{
    enter_history(store, record);
    for (struct record *oldest = TAILQ_FIRST(&store->history), *next;
         oldest && oldest != record && is_history_full(store); oldest = next) {
        next = TAILQ_NEXT(oldest, history_entry);
        if (holds_reservation(oldest))
            continue;
        store->totals->in_state[oldest->job.state]--;
        drop_id(store, oldest->job.id);
        store_recall(store, oldest);
        store_discard(store, oldest);
    }
    schedule_commit(store);
}

static void mark_dirty(struct store *store, struct record *record, enum save save)
{
    if (!record->dirty)
        TAILQ_INSERT_TAIL(&store->dirty, record, dirty_entry);
    record->dirty = MAX(record->dirty, save);
}

void store_save(struct store *store, struct record *record, enum save save)
{
    mark_dirty(store, record, save);
    if (save >= SAVE_STATE) {
        record->unrecorded = false;
        store->urgent = true;
    }
    schedule_commit(store);
}

static void take_record(struct store *store, struct record *record)
{
    struct journal_batch *batch = &store->batch;
    bool is_new = record->dirty == SAVE_NEW;

    TAILQ_REMOVE(&store->dirty, record, dirty_entry);
    record->writing = record->dirty;
    record->dirty = SAVE_NOTHING;
    batch->durable |= record->writing >= SAVE_STATE;
    batch->entries[batch->entry_count++] =
        (struct journal_entry){record_clone(record), is_new ? store->events.ranges(record) : NULL};
}

static bool has_new_jobs(const struct journal_batch *batch)
{
    for (size_t i = 0; i < batch->entry_count; i++) {
        if (batch->entries[i].ranges)
            return true;
    }
    return false;
}

static void fill_batch(struct store *store)
{
    struct journal_batch *batch = &store->batch;
    struct record *record, *next;
    size_t count = 0;

    TAILQ_FOREACH(record, &store->dirty, dirty_entry)
        count++;
    *batch = (struct journal_batch){.entries = xcalloc(count + 1, sizeof(*batch->entries)),
                                    .dropped = store->dropped,
                                    .dropped_count = store->dropped_count};
    for (record = TAILQ_FIRST(&store->dirty); record; record = next) {
        next = TAILQ_NEXT(record, dirty_entry);
        if (record->dirty != SAVE_NEW || !store->without_new)
            take_record(store, record);
    }
    /* A forgotten job may be one whose end was never recorded, or whose refusal was not. */
    batch->durable |= store->failing;
    batch->final = batch->durable && !has_new_jobs(batch) && batch->entry_count;
    store->dropped = NULL;
    store->dropped_count = 0;
    store->without_new = false;
    store->urgent = !TAILQ_EMPTY(&store->dirty);
}

static void start_commit(struct store *store)
{
    ev_timer_stop(loop_ev(store->loop), &store->commit_later);
    loop_cancel_deferred(store->loop, &store->commit_now);
    fill_batch(store);
    store->committing = true;
    loop_offload(store->loop, &store->work);
}

static void on_commit_now(struct deferred *deferred)
{
    start_commit(container_of(deferred, struct store, commit_now));
}

static void on_commit_later(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    start_commit(container_of(timer, struct store, commit_later));
}

static void commit(struct work *work)
{
    struct store *store = container_of(work, struct store, work);

    store->outcome.code = 0;
    journal_commit(store->journal, &store->batch, &store->outcome);
}

static void conclude_record(struct store *store, struct record *record)
{
    enum save save = record->writing;
    bool failed = store->outcome.code != 0;

    record->writing = SAVE_NOTHING;
    if (!failed) {
        record->unrecorded = false;
    } else if (save == SAVE_NEW) {
        drop_id(store, record->job.id); /* a commit that fails may still have reached the disk */
    } else {
        mark_dirty(store, record, save);
        record->unrecorded |= store->batch.final;
    }
    if (save >= SAVE_STATE)
        store->events.saved(record, failed && save == SAVE_NEW ? &store->outcome : NULL);
}

static void report_outcome(struct store *store)
{
    bool failed = store->outcome.code != 0;

    store->totals->journal_commits += !failed;
    store->totals->journal_errors += failed;
    if (failed && !store->failing)
        log_error("%s", store->outcome.message);
    if (!failed && store->failing && store->batch.entry_count)
        log_info("the journal can be written again");
    if (failed || store->batch.entry_count)
        store->failing = failed;
}

static void committed(struct work *work)
{
    struct store *store = container_of(work, struct store, work);
    struct journal_batch *batch = &store->batch;

    report_outcome(store);
    if (store->outcome.code && has_new_jobs(batch))
        store->urgent = store->without_new = true;
    for (size_t i = 0; store->outcome.code && i < batch->dropped_count; i++)
        drop_id(store, batch->dropped[i]);
    for (size_t i = 0; i < batch->entry_count; i++) {
        struct record *record = store_find(store, batch->entries[i].record->job.id);

        if (record)
            conclude_record(store, record);
        record_free(&store->atoms, batch->entries[i].record);
    }
    free(batch->entries);
    free(batch->dropped);
    store->committing = false;
    if (!store->closed)
        schedule_commit(store);
    else if (store->last_commit_due)
        store_close(store, store->closed, store->closed_context);
    else
        store->closed(store->closed_context);
}

void store_close(struct store *store, void (*closed)(void *context), void *context)
{
    store->closed = closed;
    store->closed_context = context;
    store->last_commit_due = store->committing;
    if (!store->committing)
        start_commit(store);
}

static void adopt_record(void *context, struct record *record)
{
    struct store *store = context;

    record->job.state = record->state;
    record->accepted = true;
    append(store, record);
    if (record->job.key)
        store_claim_key(store, record);
}

static int compare_ends(const void *left, const void *right)
{
    double a = (*(struct record *const *)left)->ended_at;
    double b = (*(struct record *const *)right)->ended_at;

    return COMPARE(a, b);
}

static void rebuild_history(struct store *store)
{
    struct record **ended = xcalloc(store->count + 1, sizeof(struct record *));
    size_t count = 0;

    for (size_t i = 0; i < store->count; i++) {
        if (job_state_is_final(store->records[i]->state))
            ended[count++] = store->records[i];
    }
    qsort(ended, count, sizeof(struct record *), compare_ends);
    for (size_t i = 0; i < count; i++) {
        store->totals->in_state[ended[i]->state]++;
        enter_history(store, ended[i]);
    }
    free(ended);
}

int store_open(struct store *store, struct loop *loop, const char *directory,
               const struct store_events *events, struct jobs_totals *totals, struct error *error)
{
    *store = (struct store){.loop = loop,
                            .events = *events,
                            .totals = totals,
                            .commit_now.run = on_commit_now,
                            .work = {.run = commit, .done = committed}};
    TAILQ_INIT(&store->history);
    TAILQ_INIT(&store->dirty);
    ev_init(&store->commit_later, on_commit_later);

    int result = journal_open(directory, &store->journal, error);

    if (result == 0)
        result = journal_read(store->journal, &store->atoms, adopt_record, store, error);
    if (result < 0)
        return result;
    store->last_id = journal_last_id(store->journal);
    if (store->count)
        store->last_id = MAX(store->last_id, store->records[store->count - 1]->job.id);
    rebuild_history(store);
    return 0;
}

void store_free(struct store *store)
{
    ev_timer_stop(loop_ev(store->loop), &store->commit_later);
    loop_cancel_deferred(store->loop, &store->commit_now);
    while (store->count)
        store_discard(store, store->records[store->count - 1]);
    if (store->journal)
        journal_close(store->journal);
    free(store->records);
    free(store->dropped);
}
