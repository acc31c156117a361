#include "task.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

/* Of the range lists of one user's unfinished jobs, which are held in memory. */
#define RANGES_PER_USER (2 * (size_t)RANGES_MAX)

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

static void take_step(struct deferred *deferred)
{
    struct task *task = container_of(deferred, struct task, poke);

    if (!task->pending)
        task->step(task);
}

static void add_warning(struct warning_sink *sink, const char *name, const char *message)
{
    struct task *task = container_of(sink, struct task, warnings);
    struct record *record = task->record;

    if (!record_add_warning(&task->jobs->store.atoms, record, name, message) || !record->job.id)
        return;
    audit(LOG_NOTICE, task_topic(task), "job %" PRIu64 ": %s", record->job.id, message);
    /* A job that is still claiming its ends must not reach the journal yet. */
    if (record->accepted)
        store_save(&task->jobs->store, record, SAVE_PROGRESS);
}

struct task *task_new(struct jobs *jobs, struct record *record, size_t range_count)
{
    struct task *task = xcalloc(1, sizeof(*task));
    size_t places = record->job.leg_count + 1;

    *task = (struct task){
        .jobs = jobs,
        .record = record,
        .owner = owner_get(jobs, record->job.uid),
        .caller = record_caller(record),
        .ranges_charged = range_count > 1 ? range_count : 0,
        .poke.run = take_step,
        .warnings.add = add_warning,
        .slots = xcalloc(places, sizeof(*task->slots)),
        .ends = xcalloc(places, sizeof(struct end *)),
    };
    for (size_t i = 0; i < places; i++)
        task->slots[i] = (struct slot){task, -1};
    STAILQ_INIT(&task->waiters);
    TAILQ_INIT(&task->blocked);
    TAILQ_INSERT_TAIL(&jobs->tasks, task, entry);
    task->owner->tasks++;
    task->owner->ranges += task->ranges_charged;
    task->owner->files += record_count_files(record);
    record->task = task;
    jobs->outstanding++;
    return task;
}

int task_check_quota(const struct task *task, struct error *error)
{
    const struct owner *owner = task->owner;
    uint32_t limit = policy_queue_limit(task->jobs->policy);

    if (owner->tasks > limit)
        return error_set(error, EDQUOT,
                         "the queue is full: a user may have %" PRIu32
                         " unfinished jobs; wait for some, or cancel them",
                         limit);
    if (task->ranges_charged && owner->ranges > RANGES_PER_USER)
        return error_set(error, EDQUOT,
                         "the queue is full: the range lists of a user's unfinished jobs may hold "
                         "%zu ranges in all",
                         RANGES_PER_USER);
    if (record_count_files(task->record) && owner->files > task->jobs->files_per_user)
        return error_set(error, EDQUOT,
                         "the queue is full: a user's unfinished jobs may hold %zu open files",
                         task->jobs->files_per_user);
    return 0;
}

void task_free(struct task *task)
{
    struct jobs *jobs = task->jobs;
    struct owner *owner = task->owner;

    order_leave(task);
    if (task->lane) {
        lane_withdraw(task->lane, &task->ticket);
        lane_put(&jobs->queue, task->lane);
    }
    owner->ranges -= task->ranges_charged;
    owner->files -= record_count_files(task->record);
    if (--owner->tasks == 0) {
        LIST_REMOVE(owner, entry);
        free(owner);
    }
    TAILQ_REMOVE(&jobs->tasks, task, entry);
    loop_cancel_deferred(jobs->loop, &task->poke);
    task->record->task = NULL;
    task_set_text(task, &task->obstacle, NULL);
    ranges_free(&task->ranges);
    caller_free(&task->caller);
    free(task->failure);
    free(task->over_quota);
    free(task->slots);
    free(task->ends);
    free(task);
    jobs_let_go(jobs);
}

void task_poke(struct task *task)
{
    loop_defer(task->jobs->loop, &task->poke);
}

void task_go_to(struct task *task, task_step *step)
{
    task->step = step;
    if (!task->pending)
        task_poke(task);
}

void task_note_failure(struct task *task, const struct error *error)
{
    if (task->failure)
        return;
    task->failure = xcalloc(1, sizeof(*error));
    *task->failure = *error;
}

void task_clear_failure(struct task *task)
{
    free(task->failure);
    task->failure = NULL;
}

void task_finish_operation(struct task *task, const struct error *error)
{
    if (error)
        task_note_failure(task, error);
    if (--task->pending == 0)
        task_poke(task);
}

static void finish_work(struct work *work)
{
    task_finish_operation(container_of(work, struct task, work), NULL);
}

void task_offload(struct task *task, void (*run)(struct work *work))
{
    task->work = (struct work){.run = run, .done = finish_work};
    task->pending++;
    loop_offload(task->jobs->loop, &task->work);
}

void task_add_waiter(struct task *task, job_callback *done, void *context, bool resumes)
{
    struct waiter *waiter = xcalloc(1, sizeof(*waiter));

    *waiter = (struct waiter){.done = done, .context = context, .resumes = resumes};
    STAILQ_INSERT_TAIL(&task->waiters, waiter, entry);
}

static void answer_waiters(struct task *task, const struct error *error, bool only_resumers)
{
    struct waiter *waiter = STAILQ_FIRST(&task->waiters), *next;

    STAILQ_INIT(&task->waiters);
    for (; waiter; waiter = next) {
        next = STAILQ_NEXT(waiter, entry);
        if (only_resumers && !waiter->resumes) {
            STAILQ_INSERT_TAIL(&task->waiters, waiter, entry);
            continue;
        }
        jobs_answer(task->jobs, waiter->done, waiter->context, task->record->job.id, error);
        free(waiter);
    }
}

void task_answer(struct task *task, const struct error *error)
{
    answer_waiters(task, error, false);
}

void task_refuse_resume(struct task *task, const struct error *error)
{
    answer_waiters(task, error, true);
}
