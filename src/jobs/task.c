#include "task.h"

#include "admission.h"
#include "answers.h"
#include "ends.h"
#include "reservations.h"
#include "run.h"
#include "sizes.h"
#include "view.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

struct task {
    struct live_job *live;
    enum task_state state;
    enum wish wish;
    struct admission admission; /* in TASK_ADMITTING */
    struct lane *lane; /* in TASK_MEASURING: where it counts as running, to keep its turn */
    struct run *run;   /* in TASK_RUNNING and TASK_STOPPING, until it has stopped */
    bool has_released; /* in TASK_RELEASING: its reservations */
};

static bool has_ended(const struct task *task)
{
    return job_state_is_final(task->live->record->state);
}

static void save(struct task *task)
{
    store_save(&task->live->jobs->store, task->live->record, SAVE_STATE);
    live_wake(task->live);
}

/* Counts and announces the state that callers see. */
static void show(struct task *task, enum job_state state)
{
    struct jobs *jobs = task->live->jobs;
    struct record *record = task->live->record;

    if (record->job.state == state)
        return;
    jobs->totals.in_state[record->job.state]--;
    jobs->totals.in_state[state]++;
    jobs->totals.ended[state] += job_state_is_final(state);
    record->job.state = state;
    view_announce(jobs, record, JOB_EVENT_STATE);
}

/* Puts a final state on the record. `error` is for JOB_FAILED. */
static void end_job(struct task *task, enum job_state state, const struct error *error)
{
    struct record *record = task->live->record;

    record->state = state;
    record->hold = HOLD_NONE;
    record->ended_at = jobs_wall_time(task->live->jobs);
    record->error_code = error ? error->code : 0;
    live_set_text(task->live, &record->error, error ? error->message : NULL);
    if (state == JOB_FAILED)
        record_lapse(record);
    save(task);
}

void task_fail(struct task *task, const struct error *error)
{
    end_job(task, JOB_FAILED, error);
}

/* Ends a job that has no active leg left. One that was cancelled too late to matter is done. */
static void conclude(struct task *task)
{
    struct record *record = task->live->record;
    struct error error;

    if (record_check_legs(record, &error) == 0) {
        if (record->state != JOB_DONE)
            end_job(task, JOB_DONE, NULL);
    } else if (!has_ended(task)) {
        task_fail(task, &error);
    }
}

/* Puts the wish on the record. A held job stays paused until it has been admitted again. */
static void record_wish(struct task *task)
{
    struct record *record = task->live->record;

    if (has_ended(task))
        return;
    if (task->wish == WISH_CANCEL) {
        end_job(task, JOB_CANCELLED, NULL);
        return;
    }
    if (task->wish == WISH_PAUSE && record->hold == HOLD_REBOOT)
        record->hold = HOLD_CALLER;
    record->state = task->wish == WISH_RUN && record->hold == HOLD_NONE ? JOB_QUEUED : JOB_PAUSED;
    save(task);
}

void task_want(struct task *task, enum wish wish)
{
    enum wish before = task->wish;

    if (before != WISH_CANCEL)
        task->wish = wish;
    /* Asking again for a pause has the journal tried again, in case it could not be written. */
    if (wish != WISH_RUN || (before != WISH_RUN && task->live->record->hold == HOLD_NONE))
        record_wish(task);
    live_wake(task->live);
}

void task_review(struct task *task)
{
    struct ruling ruling;

    if (!task->live->claimed || (has_ended(task) && !task->run))
        return;
    if (task->run) {
        run_review(task->run);
        return;
    }
    ruling_review(&ruling, task->live);
    ruling_record(&ruling, task->live);
    if (ruling.denied)
        save(task);
    ruling_free(&ruling);
}

void task_set_rate(struct task *task, uint64_t rate)
{
    struct job *job = &task->live->record->job;

    if (has_ended(task) && !live_is_retry(task->live))
        return;
    job->options.terms.rate = job->rate = rate;
    if (task->live->claimed)
        live_mark_stale(task->live);
    task_review(task);
    save(task);
}

/* Whether a caller waits to hear if a job that cannot go on by itself may be resumed. */
static bool is_asked_to_resume(const struct live_job *live)
{
    return (live_is_retry(live) || live->record->hold != HOLD_NONE) && waiters_want_resume(live);
}

static bool may_admit(const struct live_job *live)
{
    enum hold hold = live->record->hold;

    return is_asked_to_resume(live) || (live_is_stale(live) && live->jobs->scanned &&
                                        (hold == HOLD_NONE || hold == HOLD_REBOOT));
}

static void after_admitted(struct task *task)
{
    struct live_job *live = task->live;
    struct record *record = live->record;

    live_mark_stale(live);
    live_set_text(live, &live->obstacle, NULL);
    if (live_is_retry(live)) {
        record_revive(&live->jobs->store.atoms, record);
        show(task, JOB_QUEUED);
    }
    /* A pause that was asked for would have changed this hold, so the policy has lifted it. */
    if (record->hold == HOLD_REBOOT)
        task->wish = WISH_RUN;
    record->hold = HOLD_NONE;
    record_wish(task);
    if (record->state == JOB_QUEUED)
        show(task, JOB_QUEUED);
}

static void after_refused(struct task *task)
{
    struct live_job *live = task->live;
    bool resuming = task->admission.purpose == ADMIT_RESUME;

    if (resuming)
        waiters_refuse_resume(live, live->failure);
    if (resuming && task->wish == WISH_RUN)
        task->wish = WISH_PAUSE;
    if (live->failure->code == EAGAIN && !has_ended(task)) {
        /* The wait may be long, and meanwhile anyone may use the destinations. */
        if (!live->obstacle) {
            record_lapse(live->record);
            save(task);
        }
        live_set_text(live, &live->obstacle, live->failure->message);
    } else if (!resuming && !live->jobs->closed && !has_ended(task)) {
        task_fail(task, live->failure);
    }
    live_clear_failure(live);
}

static void begin_measuring(struct task *task)
{
    task->lane = lane_get(&task->live->jobs->queue, &task->live->lane->key);
    lane_count_running(task->lane, 1);
    sizes_measure(task->live);
}

/* If the job is to copy another amount than was expected, the policy and the order decide again. */
static void after_measured(struct task *task)
{
    struct live_job *live = task->live;
    uint64_t before = live->ranges.total;
    struct error error;

    lane_count_running(task->lane, -1);
    lane_put(&live->jobs->queue, task->lane);
    jobs_dispatch_soon(live->jobs);
    if (has_ended(task))
        return;
    if (sizes_set(live, live->ends[0]->size, &error) < 0) {
        task_fail(task, &error);
    } else if (live->ranges.total != before) {
        live_mark_stale(live);
        store_save(&live->jobs->store, live->record, SAVE_PROGRESS);
        order_start_waiting(&live->jobs->order, &live->order);
    }
}

/* Reservations go last, when no write can still land and the job's end is in the journal. */
static bool is_releasing(struct task *task)
{
    struct live_job *live = task->live;

    if (live->pending || store_is_saving(live->record))
        return true;
    if (has_ended(task) && !task->has_released) {
        task->has_released = true;
        reservations_release(live);
    }
    return live->pending > 0;
}

/* Takes in the results of what the present state began. True while that is still under way. */
static bool is_busy(struct task *task)
{
    struct live_job *live = task->live;

    if (task->state == TASK_RELEASING)
        return is_releasing(task);
    if (task->state == TASK_ADMITTING) {
        if (!admission_advance(&task->admission))
            return true;
        (live->claimed ? after_admitted : after_refused)(task);
    }
    if (task->state == TASK_MEASURING) {
        if (live->pending)
            return true;
        after_measured(task);
    }
    if (task->state == TASK_STOPPING && run_state(task->run) == RUN_STOPPED) {
        free(task->run);
        task->run = NULL;
        store_save(&live->jobs->store, live->record, SAVE_STATE);
    }
    return task->run != NULL;
}

static struct task_facts gather_facts(struct task *task, bool offered_turn)
{
    struct live_job *live = task->live;
    bool busy = is_busy(task), closing = live->jobs->closed != NULL;

    if (live_is_stale(live) && !closing && !has_ended(task))
        task_review(task);
    if (!busy && task->state != TASK_RELEASING && !record_count_legs(live->record, LEG_ACTIVE))
        conclude(task);
    return (struct task_facts){
        .wish = task->wish,
        .leaving = has_ended(task) || closing,
        .busy = busy,
        .claimed = live->claimed,
        .may_admit = task->state == TASK_UNCLAIMED && may_admit(live),
        .blocked = live->order.blocker != NULL,
        .sizes_open = offered_turn && sizes_are_open(live),
        /* A review may have moved it to a lane that is full. */
        .has_turn = (offered_turn || task->state == TASK_MEASURING) &&
                    lane_has_room(live->lane, (time_t)jobs_wall_time(live->jobs)),
        .interrupted = task->run && run_state(task->run) != RUN_GOING,
    };
}

static void log_end(const struct live_job *live)
{
    const struct record *record = live->record;

    if (record->state == JOB_FAILED)
        audit(LOG_WARNING, live_topic(live), "job %" PRIu64 " failed: %s", record->job.id,
              record->error);
    else
        audit(LOG_INFO, live_topic(live), "job %" PRIu64 " is %s", record->job.id,
              job_state_name(record->state));
}

/* The job leaves the order last: a crash must not bring it back after a later one has run. */
static void task_free(struct task *task)
{
    struct live_job *live = task->live;
    struct record *record = live->record;
    struct store *store = &live->jobs->store;
    bool ended = has_ended(task);

    if (ended && !live_is_retry(live))
        log_end(live);
    show(task, record->state);
    waiters_answer(live, NULL);
    live_free(live);
    free(task);
    if (ended)
        store_retire(store, record);
}

static void begin_admission(struct task *task)
{
    enum admission_purpose purpose = is_asked_to_resume(task->live) ? ADMIT_RESUME : ADMIT_RESTORE;

    task->admission = (struct admission){.live = task->live, .purpose = purpose};
}

/* Every change of state is made here: it undoes the old state, and begins the new one. */
static void move_to(struct task *task, enum task_state state)
{
    struct live_job *live = task->live;
    enum task_state old = task->state;

    assert(task_state_may_follow(old, state));
    log_debug("job %" PRIu64 " goes from %s to %s", live->record->job.id, task_state_name(old),
              task_state_name(state));
    task->state = state;
    if (old == TASK_QUEUED)
        lane_withdraw(live->lane, &live->ticket);
    if (state != TASK_BLOCKED)
        order_stop_waiting(&live->order);

    switch (state) {
    case TASK_ADMITTING:
        begin_admission(task);
        break;
    case TASK_QUEUED:
        /* It has been at the front of its lane before. */
        if (old == TASK_BLOCKED || old == TASK_MEASURING)
            lane_join(live->lane, &live->ticket, true);
        break;
    case TASK_MEASURING:
        begin_measuring(task);
        break;
    case TASK_RUNNING:
        task->run = run_start(live);
        show(task, JOB_RUNNING);
        break;
    case TASK_STOPPING:
        run_stop(task->run);
        break;
    case TASK_RELEASING:
        ends_release(live);
        break;
    case TASK_GONE:
        task_free(task);
        break;
    default:
        break;
    }
}

/* Does what a task that stays in its state has to keep up. */
static void settle(struct task *task)
{
    struct live_job *live = task->live;
    enum task_state state = task->state;

    /* A review may have moved it to another lane. */
    if (state == TASK_QUEUED) {
        lane_join(live->lane, &live->ticket, live->record->job.started_at > 0);
        jobs_dispatch_soon(live->jobs);
    }
    if (state == TASK_ADMITTING || state == TASK_MEASURING || state == TASK_STOPPING ||
        state == TASK_RELEASING || store_is_saving(live->record))
        return;
    show(task, state == TASK_RUNNING ? JOB_RUNNING : live->record->state);
    waiters_answer(live, NULL);
}

/* Moves the task on for as long as it can move. It may be freed by then. */
static void advance(struct task *task, bool offered_turn)
{
    for (;; offered_turn = false) {
        struct task_facts facts = gather_facts(task, offered_turn);
        enum task_state next = task_state_next(task->state, &facts);

        if (next == task->state)
            break;
        move_to(task, next);
        if (next == TASK_GONE)
            return;
    }
    settle(task);
}

static void on_wake(void *task)
{
    advance(task, false);
}

void task_offer_turn(struct task *task)
{
    struct live_job *live = task->live;

    assert(task->state == TASK_QUEUED);
    order_start_waiting(&live->jobs->order, &live->order);
    advance(task, true);
}

void task_create(struct live_job *live)
{
    struct task *task = xcalloc(1, sizeof(*task));

    *task = (struct task){.live = live,
                          .state = live->claimed ? TASK_QUEUED : TASK_UNCLAIMED,
                          .wish = live->record->state == JOB_PAUSED ? WISH_PAUSE : WISH_RUN};
    live->task = live->driver = task;
    live->drive = on_wake;
    if (live_is_retry(live))
        move_to(task, TASK_ADMITTING);
    live_wake(live);
}
