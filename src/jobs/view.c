#include "view.h"

#include "live.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#define NOTE_SIZE (ERROR_MESSAGE_SIZE + 64)

bool jobs_visible(const struct jobs *jobs, const struct caller *caller, const struct job *job)
{
    return job->uid == caller->uid || policy_is_admin(jobs->policy, caller);
}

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

static const char *describe_wait(const struct live_job *live, char *note)
{
    time_t now = (time_t)jobs_wall_time(live->jobs);
    const struct order_entry *blocker =
        live->task ? live->order.blocker : order_find_blocker(&live->jobs->order, &live->order);
    const struct share *closed = lane_closed_share(live->lane, now);
    const struct share *full = lane_full_share(live->lane);

    if (blocker && jobs_visible(live->jobs, &live->caller, &blocker->record->job))
        snprintf(note, NOTE_SIZE, "waits for job %" PRIu64 ", whose ranges conflict with its own",
                 blocker->record->job.id);
    else if (blocker)
        return "waits for another user's job, whose ranges conflict with its own";
    else if (closed)
        describe_window(note, closed, now);
    else if (full)
        snprintf(note, NOTE_SIZE, "waits its turn: rule \"%s\" lets %" PRIu32 " run at once",
                 full->rule, full->grant.rule_jobs);
    else if (live->lane->running >= LANE_WIDTH)
        return "waits its turn behind the same user's earlier jobs";
    else
        return NULL;
    return note;
}

static const char *describe(const struct record *record, char *note)
{
    const struct live_job *live = record->live;

    if (record->unrecorded)
        return "its latest state is not in the journal, since the state disk is full or failing";
    if (record->job.state == JOB_PAUSED)
        return describe_hold(record->hold);
    if (record->job.state != JOB_QUEUED || record->state != JOB_QUEUED || !live)
        return NULL;
    /* A job that has no task is being explained. */
    if (live->claimed || !live->task)
        return describe_wait(live, note);
    return live->obstacle;
}

const struct job *view_job(struct jobs *jobs, struct record *record)
{
    struct live_job *live = record->live;
    char note[NOTE_SIZE];

    if (live && live->copy)
        live_observe(live);
    record_refresh(record, live ? live->legs : NULL);
    atom_set(&jobs->store.atoms, &record->job.note, describe(record, note));
    return &record->job;
}

void view_announce(struct jobs *jobs, struct record *record, enum job_event event)
{
    if (jobs->listener)
        jobs->listener(jobs->listener_context, event, view_job(jobs, record));
}

const struct job *jobs_find(struct jobs *jobs, const struct caller *caller, uint64_t id,
                            struct error *error)
{
    struct record *record = store_find(&jobs->store, id);

    if (record && record->accepted && jobs_visible(jobs, caller, &record->job))
        return view_job(jobs, record);
    error_format(error, ESRCH, "there is no job %" PRIu64 "%s", id,
                 policy_is_admin(jobs->policy, caller) ? "" : " of yours");
    return NULL;
}

const struct job *jobs_next(struct jobs *jobs, const struct caller *caller, uint64_t after)
{
    const struct store *store = &jobs->store;
    bool sees_all = policy_is_admin(jobs->policy, caller);

    for (size_t i = store_index(store, after); i < store->count; i++) {
        struct record *record = store->records[i];

        if (record->job.id > after && record->accepted &&
            (sees_all || record->job.uid == caller->uid))
            return view_job(jobs, record);
    }
    return NULL;
}
