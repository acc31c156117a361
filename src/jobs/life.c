/*
 * `record->state` says where a job is headed. Callers see it arrive only once the engine has
 * drained, the journal has the state and, at the end, the devices are released.
 */
#include "task.h"

#include <inttypes.h>

void life_announce(struct task *task, enum job_event event)
{
    struct jobs *jobs = task->jobs;

    if (jobs->listener)
        jobs->listener(jobs->listener_context, event, view_job(jobs, task->record));
}

void life_show(struct task *task, enum job_state state)
{
    struct jobs_totals *totals = &task->jobs->totals;
    struct job *job = &task->record->job;

    if (job->state == state)
        return;
    totals->in_state[job->state]--;
    totals->in_state[state]++;
    totals->ended[state] += job_state_is_final(state);
    job->state = state;
    life_announce(task, JOB_EVENT_STATE);
}

void life_save(struct task *task)
{
    store_save(&task->jobs->store, task->record, SAVE_STATE);
    task_poke(task);
}

void life_end(struct task *task, enum job_state state, const struct error *error)
{
    struct record *record = task->record;

    record->state = state;
    record->hold = HOLD_NONE;
    record->ended_at = jobs_wall_time(task->jobs);
    record->error_code = error ? error->code : 0;
    task_set_text(task, &record->error, error ? error->message : NULL);
    if (state == JOB_FAILED)
        record_lapse(record);
    life_save(task);
}

/* Once no leg is active. A job that was cancelled too late to matter is done. */
static void conclude(struct task *task)
{
    struct record *record = task->record;
    size_t failed = record_count_legs(record, LEG_FAILED);
    const struct stored_end *first = record_leg(record, 0);
    struct error error;

    if (!failed) {
        if (record->state != JOB_DONE)
            life_end(task, JOB_DONE, NULL);
        return;
    }
    if (job_state_is_final(record->state))
        return;
    while (first->state != LEG_FAILED)
        first++;
    if (task_legs(task) == 1)
        error_format(&error, first->error_code, "%s", first->error);
    else
        error_format(&error, first->error_code, "%zu of %zu destinations failed; %.200s: %s",
                     failed, task_legs(task), first->name, first->error);
    life_end(task, JOB_FAILED, &error);
}

void life_review(struct task *task)
{
    struct ruling ruling;

    task->stale = false;
    if (task->run) {
        run_review(task);
        return;
    }
    ruling_decide(&ruling, task, task->ranges.total, NULL);
    ruling_plan(&ruling, task, NULL);
    ruling_record(&ruling, task);
    if (ruling.denied)
        life_save(task);
    ruling_free(&ruling);
}

static void log_end(const struct task *task)
{
    const struct record *record = task->record;

    if (record->state == JOB_FAILED)
        audit(LOG_WARNING, task_topic(task), "job %" PRIu64 " failed: %s", record->job.id,
              record->error);
    else
        audit(LOG_INFO, task_topic(task), "job %" PRIu64 " is %s", record->job.id,
              job_state_name(record->state));
}

/* The job leaves the order last: a crash must not bring it back after a later one has run. */
static void leave(struct task *task)
{
    struct record *record = task->record;
    struct store *store = &task->jobs->store;
    bool ended = job_state_is_final(record->state);

    if (store_is_saving(record))
        return;
    if (ended)
        log_end(task);
    life_show(task, record->state);
    task_answer(task, NULL);
    task_free(task);
    if (ended)
        store_retire(store, record);
}

static void leave_queue(struct task *task)
{
    order_unpark(task);
    if (task->lane)
        lane_withdraw(task->lane, &task->ticket);
}

static void keep_queued(struct task *task)
{
    if (task->blocker)
        return;
    lane_join(task->lane, &task->ticket, task->record->job.started_at > 0);
    runs_admit_soon(task->jobs);
}

static void settle(struct task *task)
{
    if (store_is_saving(task->record) || (task->run && run_is_stopping(task)))
        return;
    life_show(task, task->run ? JOB_RUNNING : task->record->state);
    task_answer(task, NULL);
}

static bool wants_restoring(const struct task *task)
{
    enum hold hold = task->record->hold;

    return task->resume_asked ||
           (task->stale && task->jobs->scanned && (hold == HOLD_NONE || hold == HOLD_REBOOT));
}

void life_tend(struct task *task)
{
    struct record *record = task->record;
    bool closing = task->jobs->closed != NULL;

    if (task->stale && task->claimed && !closing && !job_state_is_final(record->state))
        life_review(task);
    if (task->run) {
        if (record->state != JOB_QUEUED || closing)
            run_stop(task);
        settle(task);
        return;
    }
    if (!record_count_legs(record, LEG_ACTIVE))
        conclude(task);
    if (job_state_is_final(record->state) || closing) {
        leave_queue(task);
        task_release_ends(task);
        task_go_to(task, leave);
    } else if (!task->claimed && wants_restoring(task)) {
        restore_begin(task);
    } else {
        if (task->claimed && record->state == JOB_QUEUED)
            keep_queued(task);
        else
            leave_queue(task);
        settle(task);
    }
}
