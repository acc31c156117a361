/* The daemon's own figures, and the Prometheus text format. */
#include "methods.h"
#include "reachd/base/text.h"
#include "reachd/jobs/verdicts.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* The engine's buckets are finer than a time series needs. */
#define BUCKET_STRIDE 8

static double cpu_seconds(void)
{
    struct timespec used;

    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}

void method_get_daemon(struct control *control, struct call *call, struct params *params)
{
    if (!params_accept(params, call))
        return;

    json_object *reply = object_with("version", text_value(REACHD_VERSION));
    put_number(reply, "pid", (uint64_t)getpid());
    put_real(reply, "uptime", monotonic_now() - control->started);
    put_real(reply, "cpu_seconds", cpu_seconds());
    call_reply(call, reply);
}

struct exposition {
    FILE *out;
    const char *name, *label; /* of the metric that is being written */
};

static void begin(struct exposition *page, const char *name, const char *type, const char *label,
                  const char *help)
{
    page->name = name;
    page->label = label;
    fprintf(page->out, "# HELP reachd_%s %s\n# TYPE reachd_%s %s\n", name, help, name, type);
}

static void write_label(FILE *out, const char *name, const char *label_value)
{
    char escaped[4096];

    fprintf(out, "%s=\"", name);
    for (const char *next = text_escape(escaped, sizeof(escaped), label_value); *next; next++) {
        if (*next == '"' || *next == '\\')
            fputc('\\', out);
        fputc(*next, out);
    }
    fputc('"', out);
}

static void sample(const struct exposition *page, const char *label_value, uint64_t value)
{
    fprintf(page->out, "reachd_%s{", page->name);
    write_label(page->out, page->label, label_value);
    fprintf(page->out, "} %" PRIu64 "\n", value);
}

static void counter(struct exposition *page, const char *name, uint64_t value, const char *help)
{
    begin(page, name, "counter", NULL, help);
    fprintf(page->out, "reachd_%s %" PRIu64 "\n", name, value);
}

static void write_jobs(struct exposition *page, const struct jobs_totals *totals)
{
    begin(page, "jobs", "gauge", "state", "Jobs, with the history that is kept.");
    for (enum job_state state = 0; state < JOB_STATE_COUNT; state++)
        sample(page, job_state_name(state), totals->in_state[state]);
    begin(page, "jobs_ended_total", "counter", "state", "Jobs that ended.");
    for (enum job_state state = JOB_DONE; state < JOB_STATE_COUNT; state++)
        sample(page, job_state_name(state), totals->ended[state]);
    counter(page, "jobs_refused_total", totals->refused, "Submissions that were refused.");
    begin(page, "fallbacks_total", "counter", "reason", "Times that a copy took the host path.");
    for (enum route_cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++)
        sample(page, route_cause_name(cause), totals->fallbacks[cause]);
    counter(page, "journal_commits_total", totals->journal_commits, "Commits to the journal.");
}

static void write_latency(struct exposition *page, const struct latency *latency)
{
    const char *name = "command_duration_seconds";
    uint64_t below = 0;

    begin(page, name, "histogram", NULL, "Time from a command's submission to its completion.");
    /* The last bucket also holds all that is slower than its bound. */
    for (size_t i = 0; i < LATENCY_BUCKETS - 1; i++) {
        below += latency->buckets[i];
        if ((i + 1) % BUCKET_STRIDE == 0)
            fprintf(page->out, "reachd_%s_bucket{le=\"%g\"} %" PRIu64 "\n", name, latency_bound(i),
                    below);
    }
    fprintf(page->out, "reachd_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, latency->count);
    fprintf(page->out, "reachd_%s_sum %.6f\n", name, latency->sum);
    fprintf(page->out, "reachd_%s_count %" PRIu64 "\n", name, latency->count);
}

static void write_engine(struct exposition *page, const struct engine_totals *totals)
{
    begin(page, "copied_bytes_total", "counter", "path", "Bytes copied.");
    sample(page, "fast", totals->bytes_fast);
    sample(page, "device", totals->bytes_device);
    sample(page, "host", totals->bytes_host);
    sample(page, "sparse", totals->bytes_sparse);
    counter(page, "command_retries_total", totals->retries, "Commands that were issued again.");
    write_latency(page, &totals->latency);
}

static void sample_shape(const struct exposition *page, const struct shape *shape, uint64_t value)
{
    fprintf(page->out, "reachd_%s{", page->name);
    write_label(page->out, "subsystem", shape->copier->nqn);
    fputc(',', page->out);
    write_label(page->out, "firmware", shape->copier->firmware);
    fprintf(page->out, ",format=\"%uh\",ranges=\"%s\",state=\"%s\"} %" PRIu64 "\n", shape->format,
            shape->several ? "several" : "one", shape_state_name(shape->state), value);
}

/* A sample for each shape that is out of use: 1, or else the finished jobs that relied on it. */
static void sample_verdicts(const struct exposition *page, const struct jobs *jobs,
                            bool counts_jobs)
{
    const struct copier *copier;

    SLIST_FOREACH(copier, &jobs_verdicts(jobs)->copiers, entry)
    {
        for (size_t i = 0; i < ARRAY_SIZE(copier->shapes); i++) {
            struct relying_jobs relying = {.count = 1};

            if (shape_is_usable(&copier->shapes[i]))
                continue;
            if (counts_jobs)
                jobs_relying_on(jobs, NULL, &copier->shapes[i], &relying);
            sample_shape(page, &copier->shapes[i], relying.count);
        }
    }
}

static void write_verdicts(struct exposition *page, const struct jobs *jobs)
{
    counter(page, "skipped_bytes_total", jobs_totals(jobs)->engine->bytes_skipped,
            "Bytes that were not written, because they were identical.");
    counter(page, "sampled_bytes_total", jobs_totals(jobs)->engine->bytes_sampled,
            "Bytes read to check a device's Copy.");
    counter(page, "copy_mismatches_total", jobs_verdicts(jobs)->mismatches,
            "Times that a shape of Copy was taken out of use.");
    begin(page, "copy_verdict", "gauge", NULL, "A shape of Copy that is out of use.");
    sample_verdicts(page, jobs, false);
    begin(page, "copy_verdict_jobs", "gauge", NULL, "Finished jobs that relied on that shape.");
    sample_verdicts(page, jobs, true);
}

static void write_topology(struct exposition *page, const struct topology *topology)
{
    const struct topology_totals *totals = topology_totals(topology);
    const struct controller *controller;

    begin(page, "controller_ready", "gauge", "controller", "Whether a controller is usable.");
    TAILQ_FOREACH(controller, topology_controllers(topology), entry)
        sample(page, controller->name, controller->ready);
    begin(page, "notices_total", "counter", "kind", "Asynchronous events from controllers.");
    for (enum notice_kind kind = 0; kind < NOTICE_KIND_COUNT; kind++)
        sample(page, notice_kind_name(kind), totals->notices[kind]);
    counter(page, "polls_total", totals->polls, "Times that a controller was polled.");
    counter(page, "resets_total", totals->resets, "Resets and reconnects of controllers.");
}

static void write_metrics(FILE *out, const struct control *control)
{
    const struct jobs_totals *totals = jobs_totals(control->jobs);
    struct exposition page = {.out = out};

    begin(&page, "build_info", "gauge", "version", "The daemon's version.");
    sample(&page, REACHD_VERSION, 1);
    begin(&page, "cpu_seconds_total", "counter", NULL, "CPU time that the daemon has used.");
    fprintf(out, "reachd_%s %.6f\n", page.name, cpu_seconds());
    write_jobs(&page, totals);
    write_engine(&page, totals->engine);
    write_verdicts(&page, control->jobs);
    write_topology(&page, control->topology);
    begin(&page, "errors_total", "counter", "kind", "Failed commands, commits and scans.");
    sample(&page, "command", totals->engine->command_errors);
    sample(&page, "journal", totals->journal_errors);
    sample(&page, "topology", topology_totals(control->topology)->refresh_errors);
}

void method_get_metrics(struct control *control, struct call *call, struct params *params)
{
    static const struct error no_memory = {ENOMEM, "the daemon is out of memory"};
    char *text = NULL;
    size_t size;

    if (!params_accept(params, call))
        return;

    FILE *out = open_memstream(&text, &size);
    if (out)
        write_metrics(out, control);
    if (out && fclose(out) == 0)
        call_reply(call, object_with("text", json_object_new_string(text)));
    else
        call_fail(call, &no_memory);
    free(text);
}
