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
    return sizeof(struct record) + (leg_count + 1) * sizeof(struct stored_end);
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
    const char **own[] = {&job->label, &job->report,    &job->key,
                          &job->note,  &record->groups, &record->error};

    for (size_t i = 0; i < ARRAY_SIZE(own); i++)
        visit(context, own[i]);
    for (size_t i = 0; i < job->change_count; i++)
        visit(context, &job->changes[i].reason);
    for (size_t i = 0; i < job->warning_count; i++) {
        visit(context, &job->warnings[i].name);
        visit(context, &job->warnings[i].message);
    }
    for (struct stored_end *end = record->ends; end <= record->ends + job->leg_count; end++) {
        const char **texts[] = {&end->name,  &end->identity, &end->fingerprint, &end->footprint,
                                &end->error, &end->rule,     &end->reason,      &end->trust};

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
    if (job->warnings) {
        clone->job.warnings = xcalloc(job->warning_count, sizeof(*job->warnings));
        memcpy(clone->job.warnings, job->warnings, job->warning_count * sizeof(*job->warnings));
    }
    visit_texts(clone, ref_text, NULL);
    return clone;
}

void record_free(struct atoms *atoms, struct record *record)
{
    visit_texts(record, release_text, atoms);
    free(record->job.legs);
    free(record->job.changes);
    free(record->job.warnings);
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

bool record_add_warning(struct atoms *atoms, struct record *record, const char *name,
                        const char *message)
{
    struct job *job = &record->job;
    size_t same_name = 0;

    for (size_t i = 0; i < job->warning_count; i++) {
        if (strcmp(job->warnings[i].name, name) != 0)
            continue;
        if (strcmp(job->warnings[i].message, message) == 0 || ++same_name == JOB_WARNINGS_OF_A_NAME)
            return false;
    }
    if (job->warning_count == JOB_WARNINGS_MAX)
        return false;
    job->warnings = xreallocarray(job->warnings, job->warning_count + 1, sizeof(*job->warnings));

    struct job_warning *last = &job->warnings[job->warning_count++];

    *last = (struct job_warning){0};
    atom_set(atoms, &last->name, name);
    atom_set(atoms, &last->message, message);
    return true;
}

size_t record_count_legs(const struct record *record, enum leg_state state)
{
    size_t count = 0;

    for (size_t i = 1; i <= record->job.leg_count; i++)
        count += record->ends[i].state == state;
    return count;
}

size_t record_count_files(const struct record *record)
{
    size_t count = record->job.report != NULL;

    for (size_t i = 0; i <= record->job.leg_count; i++)
        count += record->ends[i].passed;
    return count;
}

void record_lapse(struct record *record)
{
    for (size_t leg = 0; leg < record->job.leg_count; leg++)
        record_leg(record, leg)->lapsed = true;
}

int record_check_legs(const struct record *record, struct error *error)
{
    size_t failed = record_count_legs(record, LEG_FAILED);
    const struct stored_end *first = &record->ends[1];

    if (!failed)
        return 0;
    while (first->state != LEG_FAILED)
        first++;
    if (record->job.leg_count == 1)
        return error_set(error, first->error_code, "%s", first->error);
    return error_set(error, first->error_code, "%zu of %zu destinations failed; %.200s: %s", failed,
                     record->job.leg_count, first->name, first->error);
}

void record_revive(struct atoms *atoms, struct record *record)
{
    for (size_t leg = 0; leg < record->job.leg_count; leg++) {
        struct stored_end *stored = record_leg(record, leg);

        if (stored->state != LEG_FAILED)
            continue;
        stored->state = LEG_ACTIVE;
        stored->error_code = 0;
        atom_set(atoms, &stored->error, NULL);
    }
    record->state = JOB_QUEUED;
}

static struct job_leg describe_leg(const struct stored_end *end, enum job_state state)
{
    if (end->state != LEG_ACTIVE)
        state = end->state == LEG_DONE ? JOB_DONE : JOB_FAILED;
    return (struct job_leg){
        .name = end->name,
        .passed = end->passed,
        .state = state,
        .rule = end->rule ? end->rule : POLICY_DEFAULT_RULE,
        .path = end->path,
        .cause = end->cause,
        .feeder = end->feeder,
        .reason = end->reason ? end->reason : "",
        .error = end->error,
    };
}

static void refresh_legs(struct record *record, const struct leg_status *running)
{
    struct job *job = &record->job;

    if (!job->legs)
        job->legs = xcalloc(job->leg_count, sizeof(*job->legs));
    memset(job->counters, 0, sizeof(job->counters));
    for (size_t i = 0; i < job->leg_count; i++) {
        const struct stored_end *end = record_leg(record, i);
        struct job_leg *leg = &job->legs[i];

        *leg = describe_leg(end, job->state);
        if (running && end->state == LEG_ACTIVE)
            job_counters_written(&running[i], leg->counters);
        else
            memcpy(leg->counters, end->counters, sizeof(leg->counters));
        for (size_t counter = 0; counter < COUNTER_COUNT; counter++)
            job->counters[counter] += leg->counters[counter];
    }
}

static bool is_identifiable(const struct record *record)
{
    for (size_t i = 0; i <= record->job.leg_count; i++) {
        if (!record->ends[i].fingerprint)
            return false;
    }
    return true;
}

void record_refresh(struct record *record, const struct leg_status *running)
{
    struct job *job = &record->job;
    bool failed = job->state == JOB_FAILED;

    refresh_legs(record, running);
    job->source = record->ends[0].name;
    job->source_passed = record->ends[0].passed;
    job->bytes_total = job->length * job->leg_count;
    job->error = failed ? record->error : NULL;
    job->error_code = failed ? record->error_code : 0;
    job->needs_files = (failed || (job->state == JOB_PAUSED && record->hold != HOLD_NONE)) &&
                       record_count_files(record) && is_identifiable(record);
    job->ended_at = job_state_is_final(job->state) ? record->ended_at : 0;
    job->elapsed = record->elapsed;
}
