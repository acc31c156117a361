#include "restore.h"

#include "locate.h"
#include "task.h"

#include <stdlib.h>

static enum hold hold_after_restart(const struct record *record, enum restart restart)
{
    if (restart == RESTART_JOURNAL_BEHIND || record->hold == HOLD_JOURNAL)
        return HOLD_JOURNAL;
    if (record_count_files(record))
        return HOLD_FILES;
    if (restart == RESTART_SAME_BOOT || record->hold != HOLD_NONE)
        return record->hold;
    return record->state == JOB_PAUSED ? HOLD_CALLER : HOLD_REBOOT;
}

static void restore_job(struct live_job *live)
{
    struct jobs *jobs = live->jobs;
    struct record *record = live->record;
    enum hold hold = hold_after_restart(record, journal_restart(jobs->store.journal));
    struct error error;

    if (hold != record->hold) {
        record->hold = hold;
        record->state = record->job.state = JOB_PAUSED;
        record_lapse(record);
        store_save(&jobs->store, record, SAVE_STATE);
    }
    jobs->totals.in_state[record->job.state]++;
    order_rejoin(&jobs->order, &live->order);
    task_create(live);
    if (locate_check_possible(record, &error) < 0)
        task_fail(live->task, &error);
}

static int compare_orders(const void *left, const void *right)
{
    uint64_t a = (*(struct live_job *const *)left)->record->order;
    uint64_t b = (*(struct live_job *const *)right)->record->order;

    return COMPARE(a, b);
}

int restore_jobs(struct jobs *jobs, struct error *error)
{
    struct store *store = &jobs->store;
    struct live_job **unfinished = xcalloc(store->count + 1, sizeof(struct live_job *));
    size_t count = 0;
    int result = 0;

    for (size_t i = 0; i < store->count && result == 0; i++) {
        struct record *record = store->records[i];

        jobs->order.last_number = MAX(jobs->order.last_number, record->order);
        if (job_state_is_final(record->state))
            continue;
        unfinished[count] = live_new(jobs, record, record->job.range_count);
        result = journal_read_ranges(store->journal, record, &unfinished[count++]->ranges, error)
                     ?: journal_read_edits(store->journal, record, error);
    }
    if (result == 0)
        result = journal_accept(store->journal, error);
    qsort(unfinished, count, sizeof(struct live_job *), compare_orders);
    for (size_t i = 0; i < count; i++)
        (result == 0 ? restore_job : live_free)(unfinished[i]);
    free(unfinished);
    return result;
}
