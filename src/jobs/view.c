/* A job as callers see it, with the reason why it is not moving. */
#include "task.h"

#include <inttypes.h>
#include <stdio.h>

#define NOTE_SIZE (ERROR_MESSAGE_SIZE + 64)

static const char *describe_hold(enum hold hold)
{
    static const char *const notes[] = {
        [HOLD_NONE] = "paused on request",
        [HOLD_REBOOT] = "paused because the machine was rebooted, and the destination may have "
                        "been used since; resume it to go on",
        [HOLD_CALLER] = "paused on request, and the machine was rebooted since",
        [HOLD_FILES] = "paused because the daemon was restarted, and needs the job's files again; "
                       "resume it to go on",
        [HOLD_JOURNAL] = "paused because the journal could not be written when the daemon last "
                         "ran, so the job may have ended already; resume or cancel it",
    };

    return notes[hold];
}

static void describe_window(char *note, const struct share *share, time_t now)
{
    time_t opens = window_next_change(share->grant.window, now);
    char when[48] = "";
    struct tm local;

    if (opens && localtime_r(&opens, &local))
        strftime(when, sizeof(when), ", which opens on %a at %H:%M", &local);
    snprintf(note, NOTE_SIZE, "waits for the window of rule \"%s\" (%s)%s", share->rule,
             window_text(share->grant.window), when);
}

static const char *describe_wait(const struct task *task, char *note)
{
    time_t now = (time_t)jobs_wall_time(task->jobs);
    const struct task *blocker = task->preview ? order_find_blocker(task) : task->blocker;
    const struct share *closed = lane_closed_share(task->lane, now);
    const struct share *full = lane_full_share(task->lane);

    if (blocker && jobs_visible(task->jobs, &task->caller, &blocker->record->job))
        snprintf(note, NOTE_SIZE, "waits for job %" PRIu64 ", whose ranges conflict with its own",
                 blocker->record->job.id);
    else if (blocker)
        return "waits for another user's job, whose ranges conflict with its own";
    else if (closed)
        describe_window(note, closed, now);
    else if (full)
        snprintf(note, NOTE_SIZE, "waits its turn: rule \"%s\" lets %" PRIu32 " run at once",
                 full->rule, full->grant.rule_jobs);
    else if (task->lane->running >= LANE_WIDTH)
        return "waits its turn behind the same user's earlier jobs";
    else
        return NULL;
    return note;
}

static const char *describe(const struct record *record, char *note)
{
    const struct task *task = record->task;

    if (record->unrecorded)
        return "its latest state is not in the journal, since the state disk is full or failing";
    if (record->job.state == JOB_PAUSED)
        return describe_hold(record->hold);
    if (record->job.state != JOB_QUEUED || record->state != JOB_QUEUED || !task)
        return NULL;
    if (task->claimed || task->preview)
        return describe_wait(task, note);
    return task->obstacle;
}

const struct job *view_job(struct jobs *jobs, struct record *record)
{
    struct task *task = record->task;
    char note[NOTE_SIZE];

    record_refresh(record, task && task->run ? run_observe(task) : NULL);
    atom_set(&jobs->store.atoms, &record->job.note, describe(record, note));
    return &record->job;
}
