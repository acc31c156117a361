/* Pause, resume, cancel and a new rate. Each sets where the job is headed, and waits for it. */
#include "task.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>

struct command {
    struct jobs *jobs;
    const struct caller *caller;
    const char *verb;
    job_callback *done;
    void *context;
};

static void refuse(const struct command *command, uint64_t id, const struct error *error)
{
    char what[64];

    snprintf(what, sizeof(what), "%s job %" PRIu64, command->verb, id);
    audit_refusal(command->caller->uid, what, error->message);
    jobs_answer(command->jobs, command->done, command->context, 0, error);
}

/* NULL if the caller has been answered. */
static struct record *find_record(const struct command *command, uint64_t id)
{
    struct error error;

    if (jobs_check_open(command->jobs, &error) < 0 ||
        !jobs_find(command->jobs, command->caller, id, &error)) {
        refuse(command, id, &error);
        return NULL;
    }
    audit(LOG_INFO, (struct topic){.uid = command->caller->uid, .job = id}, "%s job %" PRIu64,
          command->verb, id);
    return store_find(&command->jobs->store, id);
}

/* The task to change, or NULL if it is too late for that. The answer is seen to either way. */
static struct task *find_task(const struct command *command, uint64_t id)
{
    struct record *record = find_record(command, id);

    if (!record)
        return NULL;
    if (!record->task) {
        jobs_answer(command->jobs, command->done, command->context, id, NULL);
        return NULL;
    }
    task_add_waiter(record->task, command->done, command->context, false);
    if (task_is_failed(record->task))
        return record->task->resume_to == JOB_CANCELLED ? NULL : record->task;
    return job_state_is_final(record->state) ? NULL : record->task;
}

void jobs_pause(struct jobs *jobs, const struct caller *caller, uint64_t id, job_callback *done,
                void *context)
{
    struct task *task = find_task(&(struct command){jobs, caller, "pause", done, context}, id);

    if (!task)
        return;
    task->resume_to = JOB_PAUSED;
    if (task_is_failed(task))
        return;
    task->record->state = JOB_PAUSED;
    if (task->record->hold == HOLD_REBOOT)
        task->record->hold = HOLD_CALLER;
    life_save(task);
}

void jobs_cancel(struct jobs *jobs, const struct caller *caller, uint64_t id, job_callback *done,
                 void *context)
{
    struct task *task = find_task(&(struct command){jobs, caller, "cancel", done, context}, id);

    if (!task)
        return;
    task->resume_to = JOB_CANCELLED;
    if (!task_is_failed(task))
        life_end(task, JOB_CANCELLED, NULL);
}

void jobs_set_rate(struct jobs *jobs, const struct caller *caller, uint64_t id, uint64_t rate,
                   job_callback *done, void *context)
{
    struct task *task =
        find_task(&(struct command){jobs, caller, "set the rate of", done, context}, id);

    if (!task)
        return;
    task->record->job.options.terms.rate = rate;
    if (task->claimed)
        life_review(task);
    else
        task->record->job.rate = rate;
    life_save(task);
}

/* Copies them, since one file may be both the source and a destination. */
static void take_files(struct task *task, const struct named_end *files, size_t count)
{
    for (size_t i = 0; i <= task_legs(task); i++) {
        const struct stored_end *place = &task->record->ends[i];

        for (size_t k = 0; k < count && place->passed && task->slots[i].fd < 0; k++) {
            bool can_write = (fcntl(files[k].fd, F_GETFL) & O_ACCMODE) != O_RDONLY;

            if (strcmp(files[k].name, place->name) == 0 && (i == 0 || can_write))
                task->slots[i].fd = fcntl(files[k].fd, F_DUPFD_CLOEXEC, 0);
        }
    }
}

/* The owner's groups may have changed since the job was submitted. */
static void renew_caller(struct task *task, const struct caller *caller)
{
    if (caller->uid != task->caller.uid)
        return;
    record_set_caller(&task->jobs->store.atoms, task->record, caller);
    caller_free(&task->caller);
    task->caller = caller_copy(caller);
    task->stale = true;
}

static int retry_failed(struct jobs *jobs, struct record *record, struct error *error)
{
    struct task *task = task_new(jobs, record, record->job.range_count);

    if (task_check_quota(task, error) < 0) {
        task_free(task);
        return -EDQUOT;
    }
    store_recall(&jobs->store, record);
    order_arrive(task);
    task->step = restore_begin;
    return 0;
}

static int check_resumable(struct jobs *jobs, struct record *record, struct error *error)
{
    if (record->task)
        return 0;
    if (record->state == JOB_FAILED)
        return retry_failed(jobs, record, error);
    return error_set(error, EINVAL,
                     "job %" PRIu64 " is %s; only a paused or a failed job can be resumed",
                     record->job.id, job_state_name(record->state));
}

static void resume(struct task *task, const struct named_end *files, size_t file_count)
{
    struct record *record = task->record;

    if (task->resume_to == JOB_PAUSED)
        task->resume_to = JOB_QUEUED;
    if (task_is_failed(task) || (record->state == JOB_PAUSED && record->hold)) {
        if (!task->resume_asked)
            take_files(task, files, file_count);
        task->resume_asked = true;
    } else if (record->state == JOB_PAUSED) {
        record->state = JOB_QUEUED;
        life_save(task);
    }
    task_poke(task);
}

void jobs_resume(struct jobs *jobs, const struct caller *caller, uint64_t id,
                 const struct named_end *files, size_t file_count, job_callback *done,
                 void *context)
{
    struct command command = {jobs, caller, "resume", done, context};
    struct record *record = find_record(&command, id);
    struct error error;

    if (record && check_resumable(jobs, record, &error) < 0) {
        refuse(&command, id, &error);
    } else if (record) {
        task_add_waiter(record->task, done, context, true);
        renew_caller(record->task, caller);
        resume(record->task, files, file_count);
    }
    jobs_drop_files(jobs, files, file_count);
}
