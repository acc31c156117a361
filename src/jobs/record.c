#include "record.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define GROUP_TEXT_SIZE sizeof("4294967295 ")

const char *job_state_name(enum job_state state)
{
    static const char *const names[JOB_STATE_COUNT] = {"queued", "running", "paused",
                                                       "done",   "failed",  "cancelled"};

    return names[state];
}

static size_t record_size(size_t leg_count)
{
    return sizeof(struct record) + (leg_count + 1) * sizeof(struct place);
}

struct record *record_new(size_t leg_count)
{
    struct record *record = xcalloc(1, record_size(leg_count));

    record->job.leg_count = leg_count;
    return record;
}

typedef void text_visitor(void *context, const char **text);

static void visit_texts(struct record *record, text_visitor *visit, void *context)
{
    struct job *job = &record->job;
    const char **own[] = {&job->label, &job->key, &job->note, &record->groups, &record->error};

    for (size_t i = 0; i < ARRAY_SIZE(own); i++)
        visit(context, own[i]);
    for (size_t i = 0; i < job->change_count; i++)
        visit(context, &job->changes[i].reason);
    for (struct place *place = record->places; place <= record->places + job->leg_count; place++) {
        const char **texts[] = {&place->name,  &place->identity, &place->fingerprint,
                                &place->error, &place->rule,     &place->reason};

        for (size_t i = 0; i < ARRAY_SIZE(texts); i++)
            visit(context, texts[i]);
    }
}

static void ref_text(void *context, const char **text)
{
    (void)context;
    atom_ref(*text);
}

static void release_text(void *atoms, const char **text)
{
    atom_set(atoms, text, NULL);
}

static void weigh_text(void *weight, const char **text)
{
    *(size_t *)weight += *text ? strlen(*text) : 0;
}

struct record *record_clone(const struct record *record)
{
    const struct job *job = &record->job;
    struct record *clone = record_new(job->leg_count);

    memcpy(clone, record, record_size(job->leg_count));
    clone->job.legs = NULL;
    if (job->changes) {
        clone->job.changes = xcalloc(JOB_CHANGES_MAX, sizeof(*job->changes));
        memcpy(clone->job.changes, job->changes, job->change_count * sizeof(*job->changes));
    }
    visit_texts(clone, ref_text, NULL);
    return clone;
}

void record_free(struct atoms *atoms, struct record *record)
{
    visit_texts(record, release_text, atoms);
    free(record->job.legs);
    free(record->job.changes);
    free(record);
}

size_t record_weight(struct record *record)
{
    const struct job *job = &record->job;
    size_t weight = record_size(job->leg_count) + job->leg_count * sizeof(*job->legs) +
                    (job->changes ? JOB_CHANGES_MAX * sizeof(*job->changes) : 0);

    visit_texts(record, weigh_text, &weight);
    return weight;
}

void record_set_caller(struct atoms *atoms, struct record *record, const struct caller *caller)
{
    char *text = xcalloc(caller->group_count + 1, GROUP_TEXT_SIZE), *end = text;

    for (size_t i = 0; i < caller->group_count; i++)
        end += snprintf(end, GROUP_TEXT_SIZE, "%u ", (unsigned)caller->groups[i]);
    record->job.uid = caller->uid;
    atom_set(atoms, &record->groups, text);
    free(text);
}

struct caller record_caller(const struct record *record)
{
    struct caller caller = {.uid = record->job.uid};
    const char *text = record->groups;

    for (const char *at = text; *at; at++)
        caller.group_count += *at == ' ';
    caller.groups = xcalloc(caller.group_count + 1, sizeof(*caller.groups));
    for (size_t i = 0; i < caller.group_count; i++) {
        char *end;

        caller.groups[i] = (gid_t)strtoul(text, &end, 10);
        text = end;
    }
    return caller;
}

void record_add_change(struct atoms *atoms, struct record *record,
                       const struct route_change *change)
{
    struct job *job = &record->job;

    if (!job->changes)
        job->changes = xcalloc(JOB_CHANGES_MAX, sizeof(*job->changes));
    if (job->change_count == JOB_CHANGES_MAX) {
        atom_set(atoms, &job->changes[0].reason, NULL);
        memmove(job->changes, job->changes + 1, --job->change_count * sizeof(*job->changes));
    }

    struct route_change *last = &job->changes[job->change_count++];

    *last = *change;
    last->reason = NULL;
    atom_set(atoms, &last->reason, change->reason);
}

size_t record_count_legs(const struct record *record, enum leg_state state)
{
    size_t count = 0;

    for (size_t i = 1; i <= record->job.leg_count; i++)
        count += record->places[i].state == state;
    return count;
}

size_t record_count_files(const struct record *record)
{
    size_t count = 0;

    for (size_t i = 0; i <= record->job.leg_count; i++)
        count += record->places[i].passed;
    return count;
}

void record_lapse(struct record *record)
{
    for (size_t leg = 0; leg < record->job.leg_count; leg++)
        record_leg(record, leg)->lapsed = true;
}

static struct job_leg describe_leg(const struct place *place, enum job_state state,
                                   const struct leg_status *running)
{
    if (place->state != LEG_ACTIVE)
        state = place->state == LEG_DONE ? JOB_DONE : JOB_FAILED;
    return (struct job_leg){
        .name = place->name,
        .passed = place->passed,
        .state = state,
        .rule = place->rule ? place->rule : POLICY_DEFAULT_RULE,
        .path = place->path,
        .cause = place->cause,
        .feeder = place->feeder,
        .reason = place->reason ? place->reason : "",
        .progress = running && place->state == LEG_ACTIVE ? running->written : place->flushed,
        .bytes_verified = running ? running->bytes_verified : place->bytes_verified,
        .error = place->error,
    };
}

static void refresh_legs(struct record *record, const struct leg_status *running)
{
    struct job *job = &record->job;

    if (!job->legs)
        job->legs = xcalloc(job->leg_count, sizeof(*job->legs));
    job->bytes_done = job->bytes_device = job->bytes_host = job->bytes_sparse = 0;
    for (size_t i = 0; i < job->leg_count; i++) {
        const struct leg_progress *progress = &job->legs[i].progress;

        job->legs[i] =
            describe_leg(record_leg(record, i), job->state, running ? running + i : NULL);
        job->bytes_done += progress->position;
        job->bytes_device += progress->bytes_device;
        job->bytes_host += progress->bytes_host;
        job->bytes_sparse += progress->bytes_sparse;
    }
}

void record_refresh(struct record *record, const struct leg_status *running)
{
    struct job *job = &record->job;
    bool failed = job->state == JOB_FAILED;

    refresh_legs(record, running);
    job->source = record->places[0].name;
    job->source_passed = record->places[0].passed;
    job->sparse = !record->options.no_sparse;
    job->bytes_total = job->length * job->leg_count;
    job->error = failed ? record->error : NULL;
    job->error_code = failed ? record->error_code : 0;
    job->needs_files = (failed || (job->state == JOB_PAUSED && record->hold != HOLD_NONE)) &&
                       record_count_files(record);
    job->ended_at = job_state_is_final(job->state) ? record->ended_at : 0;
    job->elapsed = record->elapsed;
}
