/* Pause, resume, cancel and a new rate. Each tells the job's task, which answers in due course. */
#include "answers.h"
#include "ends.h"
#include "task.h"

#include <errno.h>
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
    answer_soon(command->jobs, command->done, command->context, 0, error);
}

/* Returns NULL if the caller has been refused. */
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

/* Returns the task that will answer the caller, or NULL if they have been answered. */
static struct task *find_task(const struct command *command, uint64_t id)
{
    struct record *record = find_record(command, id);

    if (!record)
        return NULL;
    if (!record->live) {
        answer_soon(command->jobs, command->done, command->context, id, NULL);
        return NULL;
    }
    waiters_add(record->live, command->done, command->context, false);
    return record->live->task;
}

void jobs_pause(struct jobs *jobs, const struct caller *caller, uint64_t id, job_callback *done,
                void *context)
{
    struct task *task = find_task(&(struct command){jobs, caller, "pause", done, context}, id);

    if (task)
        task_want(task, WISH_PAUSE);
}

void jobs_cancel(struct jobs *jobs, const struct caller *caller, uint64_t id, job_callback *done,
                 void *context)
{
    struct task *task = find_task(&(struct command){jobs, caller, "cancel", done, context}, id);

    if (task)
        task_want(task, WISH_CANCEL);
}

void jobs_set_rate(struct jobs *jobs, const struct caller *caller, uint64_t id, uint64_t rate,
                   job_callback *done, void *context)
{
    struct task *task =
        find_task(&(struct command){jobs, caller, "set the rate of", done, context}, id);

    if (task)
        task_set_rate(task, rate);
}

/* The owner's groups may have changed since the job was submitted. */
static void renew_caller(struct live_job *live, const struct caller *caller)
{
    if (caller->uid != live->caller.uid)
        return;
    record_set_caller(&live->jobs->store.atoms, live->record, caller);
    caller_free(&live->caller);
    live->caller = caller_copy(caller);
    live_mark_stale(live);
}

/* Takes a failed job out of the history, for an attempt to resume it. */
static int make_live(struct jobs *jobs, struct record *record, struct error *error)
{
    if (record->state != JOB_FAILED)
        return error_set(error, EINVAL,
                         "job %" PRIu64 " is %s; only a paused or a failed job can be resumed",
                         record->job.id, job_state_name(record->state));

    struct live_job *live = live_new(jobs, record, record->job.range_count);

    if (live_check_quota(live, error) < 0) {
        live_free(live);
        return -EDQUOT;
    }
    store_recall(&jobs->store, record);
    live_arrive(live);
    return 0;
}

static void resume(const struct command *command, struct live_job *live,
                   const struct named_end *files, size_t file_count)
{
    /* An attempt that is under way has its files already. */
    if ((!live->task || live->record->hold != HOLD_NONE) && !waiters_want_resume(live))
        ends_take_files(live, files, file_count);
    waiters_add(live, command->done, command->context, true);
    renew_caller(live, command->caller);
    if (!live->task)
        task_create(live);
    task_want(live->task, WISH_RUN);
}

void jobs_resume(struct jobs *jobs, const struct caller *caller, uint64_t id,
                 const struct named_end *files, size_t file_count, job_callback *done,
                 void *context)
{
    struct command command = {jobs, caller, "resume", done, context};
    struct record *record = find_record(&command, id);
    struct error error;

    if (record && !record->live && make_live(jobs, record, &error) < 0)
        refuse(&command, id, &error);
    else if (record)
        resume(&command, record->live, files, file_count);
    for (size_t i = 0; i < file_count; i++)
        jobs_drop_file(jobs, files[i].fd);
}
