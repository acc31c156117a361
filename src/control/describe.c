#include "describe.h"

#include "reachd/control/grant.h"
static void put_nonempty(json_object *object, const char *key, const char *text)
{
    if (text && *text)
        put_text(object, key, text);
}

#include <stdlib.h>
#include <string.h>

static void put_moment(json_object *object, const char *key, double time)
{
    if (time > 0)
        put_real(object, key, time);
}

static void put_origin(json_object *object, enum route_cause cause, int feeder)
{
    if (cause != CAUSE_NONE)
        put_text(object, "cause", route_cause_name(cause));
    if (feeder != FEEDER_SOURCE)
        put_number(object, "feeder", (uint64_t)feeder);
}

static void put_leg_route(json_object *object, const struct job_leg *leg)
{
    put_text(object, "path", route_path_name(leg->path));
    put_nonempty(object, "reason", leg->reason);
    put_nonempty(object, "rule", leg->rule);
}

static void put_warnings(json_object *object, const struct job *job)
{
    json_object *warnings = put_array(object, "warnings");

    for (size_t i = 0; i < job->warning_count; i++) {
        json_object *warning = object_with("name", text_value(job->warnings[i].name));

        put_text(warning, "message", job->warnings[i].message);
        json_object_array_add(warnings, warning);
    }
}

/* What a job and an explanation have in common. */
static void put_terms(json_object *object, const struct job *job)
{
    put_text(object, "priority", priority_name(job->priority));
    put_nonzero(object, "rate", job->rate);
    put_flag(object, "verify", job->verify);
    put_nonempty(object, "note", job->note);
    put_warnings(object, job);
}

static void put_options(json_object *object, const struct job_options *options)
{
    for (size_t i = 0; i < job_option_count; i++) {
        const struct job_option *option = &job_option_table[i];

        if (option->shown && option->type == OPTION_NUMBER)
            put_nonzero(object, option->name, job_option_get(option, options));
        else if (option->shown)
            put_flag(object, option->name, job_option_get(option, options));
    }
}

static void put_counters(json_object *object, const struct job *job, uint64_t total,
                         const uint64_t *counters)
{
    put_number(object, "bytes_total", total);
    for (enum job_counter counter = 0; counter < COUNTER_COUNT; counter++) {
        if (job_counter_applies(counter, &job->options) &&
            (counter != COUNTER_FIRST_DIFFERENCE || counters[COUNTER_DIFFERENT]))
            put_number(object, job_counter_name(counter), counters[counter]);
    }
}

static json_object *put_end(json_object *object, const char *name, bool passed)
{
    put_text(object, "name", name);
    put_flag(object, "file", passed);
    return object;
}

static json_object *describe_leg(const struct job *job, const struct job_leg *leg)
{
    json_object *object = put_end(json_object_new_object(), leg->name, leg->passed);

    put_text(object, "state", job_state_name(leg->state));
    put_leg_route(object, leg);
    put_origin(object, leg->cause, leg->feeder);
    put_counters(object, job, job->length, leg->counters);
    put_nonempty(object, "error", leg->error);
    return object;
}

static json_object *describe_change(const struct route_change *change)
{
    json_object *object = json_object_new_object();

    put_real(object, "time", change->time);
    put_number(object, "destination", change->leg);
    put_text(object, "from", route_path_name(change->from));
    put_text(object, "to", route_path_name(change->to));
    put_number(object, "position", change->position);
    put_text(object, "reason", change->reason);
    return object;
}

static void put_times(json_object *object, const struct job *job)
{
    put_real(object, "submitted_at", job->submitted_at);
    put_moment(object, "started_at", job->started_at);
    put_moment(object, "ended_at", job->ended_at);
    put_real(object, "elapsed", job->elapsed);
    put_real(object, "elapsed_verifying", job->elapsed_verifying);
    if (!job->commands)
        return;

    json_object *latency = json_object_new_object();
    put_number(latency, "commands", job->commands);
    put_real(latency, "p50", job->latency_p50);
    put_real(latency, "p99", job->latency_p99);
    put_child(object, "latency", latency);
}

static json_object *put_outcome(json_object *object, const struct job *job)
{
    put_number(object, "id", job->id);
    put_text(object, "state", job_state_name(job->state));
    put_nonempty(object, "error", job->error);
    put_counters(object, job, job->bytes_total, job->counters);
    if (job->options.compare && job->state == JOB_DONE)
        put_flag(object, "equal", !job->counters[COUNTER_DIFFERENT]);
    return object;
}

json_object *describe_outcome(const struct job *job)
{
    json_object *object = put_outcome(json_object_new_object(), job);

    if (job->warning_count)
        put_warnings(object, job);
    return object;
}

json_object *describe_job(const struct job *job)
{
    json_object *object = put_outcome(json_object_new_object(), job);

    put_number(object, "uid", job->uid);
    put_nonempty(object, "label", job->label);
    put_nonempty(object, "key", job->key);
    put_nonempty(object, "report", job->report);
    put_child(object, "source", put_end(json_object_new_object(), job->source, job->source_passed));

    json_object *legs = put_array(object, "destinations");
    for (size_t i = 0; i < job->leg_count; i++)
        json_object_array_add(legs, describe_leg(job, &job->legs[i]));
    put_leg_route(object, &job->legs[0]);
    put_terms(object, job);
    put_options(object, &job->options);
    put_number(object, "range_count", job->range_count);
    put_flag(object, "needs_files", job->needs_files);
    put_times(object, job);

    json_object *changes = put_array(object, "changes");
    for (size_t i = 0; i < job->change_count; i++)
        json_object_array_add(changes, describe_change(&job->changes[i]));
    put_number(object, "changes_total", job->changes_total);
    return object;
}

static void put_decision(json_object *object, const struct explanation *explanation, size_t index)
{
    put_text(object, "path", route_path_name(explanation->routes[index].path));
    put_text(object, "reason", explanation->routes[index].reason);
    put_text(object, "rule", explanation->decisions[index].rule);
}

static json_object *describe_route(const struct explanation *explanation, size_t index)
{
    const struct route *route = &explanation->routes[index];
    json_object *object = object_with("name", text_value(explanation->job->legs[index].name));

    put_decision(object, explanation, index);
    put_origin(object, route->cause, route->feeder);
    if (route->characteristic) {
        put_number(object, "association", route->association);
        put_number(object, "characteristic", route->characteristic);
    }
    /* A reflink is offloaded too, and has no limits. */
    if (route->path >= ROUTE_DEVICE && route->limits.ranges) {
        json_object *limits = json_object_new_object();

        put_number(limits, "range_blocks", route->limits.range_blocks);
        put_number(limits, "command_blocks", route->limits.command_blocks);
        put_number(limits, "ranges", route->limits.ranges);
        put_number(object, "copy_format", route->copy_format);
        put_child(object, "copy_limits", limits);
    }
    put_child(object, "grant", describe_grant(&explanation->decisions[index].grant));
    return object;
}

static void put_lines(json_object *object, const char *key, const char *text)
{
    json_object *lines = put_array(object, key);
    char *copy = xstrdup(text), *rest = copy;

    for (const char *line; (line = strsep(&rest, "\n")) && *line;)
        json_object_array_add(lines, text_value(line));
    free(copy);
}

json_object *describe_explanation(const struct explanation *explanation)
{
    const struct job *job = explanation->job;
    json_object *object = object_with("source", text_value(job->source));

    put_decision(object, explanation, 0);
    put_terms(object, job);
    put_number(object, "bytes_total", job->bytes_total);
    put_number(object, "bytes_host", job->options.compare ? 0 : explanation->bytes_host);
    if (explanation->relay_rule)
        put_lines(object, "relay_rule", explanation->relay_rule);

    json_object *routes = put_array(object, "destinations");
    for (size_t i = 0; i < job->leg_count; i++)
        json_object_array_add(routes, describe_route(explanation, i));
    return object;
}
