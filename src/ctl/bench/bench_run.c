#include "bench.h"

#include "../job/job_view.h"
#include "../job/warnings.h"
#include "../text/terminal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_LENGTH (128 * MIB)
/* A rule cannot name an end that was passed as a descriptor. */
#define ANY_DESCRIPTOR "{ kind: [file, device, partition] }"

static int call_with_request(struct bench *bench, const char *method, json_object **reply,
                             struct error *error)
{
    return files_call(&bench->request.files, bench->ctl, method, bench->request.parameters, reply,
                      error);
}

static int explain(struct bench *bench, json_object **reply, struct error *error)
{
    json_object *parameters = bench->request.parameters;

    if (!get_child(parameters, "length")) {
        put_number(parameters, "length", DEFAULT_LENGTH);
        if (call_with_request(bench, "Explain", reply, error) == 0)
            return 0;
        json_object_object_del(parameters, "length");
    }
    return call_with_request(bench, "Explain", reply, error);
}

/* By wwid, which outlasts a reboot. */
static char *match_for(json_object *inventory, const char *name)
{
    for (size_t i = 0; i < get_count(inventory, "namespaces"); i++) {
        json_object *entry = get_item(inventory, "namespaces", i);

        if (text_is(entry, "name", name))
            return xstrdup(get_text(entry, "wwid"));
    }
    return xstrdup(ANY_DESCRIPTOR);
}

static int describe_ends(struct bench *bench, json_object *plan, struct error *error)
{
    json_object *inventory = json_object_new_object();
    int result = ctl_list(bench->ctl, "ListNamespaces", NULL, "namespaces", inventory, error);

    bench->source = xstrdup(get_text(plan, "source"));
    bench->destination = xstrdup(get_text(get_item(plan, "destinations", 0), "name"));
    bench->source_match = match_for(inventory, bench->source);
    bench->destination_match = match_for(inventory, bench->destination);
    json_object_put(inventory);
    return result;
}

/* Whether asking for `asked` gives the path; if not, `path` says why. */
static bool try_path(struct bench *bench, struct bench_path *path, const char *asked)
{
    json_object *plan = NULL;
    struct error error;

    put_text(bench->request.parameters, "path", asked);
    if (call_with_request(bench, "Explain", &plan, &error) == 0)
        error_format(&error, ENOTSUP, "%s", get_text(plan, "reason"));

    bool found = path == &bench->paths[BENCH_HOST]
                     ? text_is(plan, "path", "host")
                     : text_is(plan, "path", "fast") || text_is(plan, "path", "device");

    path->asked = asked;
    snprintf(path->name, sizeof(path->name), "%s", get_text(plan, "path"));
    snprintf(path->unavailable, sizeof(path->unavailable), "%s", found ? "" : error.message);
    json_object_put(plan);
    return found;
}

static int check_some_path(const struct bench *bench, struct error *error)
{
    const struct bench_path *device = &bench->paths[BENCH_DEVICE];
    const struct bench_path *host = &bench->paths[BENCH_HOST];

    if (device->unavailable[0] && host->unavailable[0])
        return error_set(error, ENOTSUP, "neither path is available. Device: %s Host: %s",
                         device->unavailable, host->unavailable);
    return 0;
}

int bench_prepare(struct bench *bench, struct error *error)
{
    json_object *parameters = bench->request.parameters, *plan;

    put_flag(parameters, "sparse", false);
    if (!get_child(parameters, "label"))
        put_text(parameters, "label", "bench");

    int result = explain(bench, &plan, error);

    if (result < 0)
        return result;
    bench->length = get_number(plan, "bytes_total");
    bench->verified = get_flag(plan, "verify");
    bench->rate_limit = get_number(plan, "rate");
    warnings_report(bench->ctl, plan);
    if (get_child(plan, "note"))
        print_problem("%s", get_text(plan, "note"));
    result = describe_ends(bench, plan, error);
    json_object_put(plan);
    if (result < 0)
        return result;
    if (!bench->length)
        return error_set(error, EINVAL, "the source is empty");
    put_number(parameters, "length", bench->length);
    if (!try_path(bench, &bench->paths[BENCH_DEVICE], "fast-only"))
        try_path(bench, &bench->paths[BENCH_DEVICE], "device");
    try_path(bench, &bench->paths[BENCH_HOST], "host");
    return check_some_path(bench, error);
}

uint64_t bench_copy_count(const struct bench *bench)
{
    uint64_t count = 0;

    for (size_t i = 0; i < bench->case_count; i++)
        count += !bench->cases[i].path->unavailable[0];
    return count * (bench->warm_ups + bench->repeats);
}

/* On a new connection, since the old one still has a reply to come. */
static int cancel(struct ctl *ctl, uint64_t id, struct error *error)
{
    json_object *reply = NULL;

    client_close(ctl->client);
    ctl->client = NULL;
    ctl_call(ctl, "Cancel", job_parameters(id), &reply, error);
    json_object_put(reply);
    return error_set(error, EINTR, "interrupted");
}

/* Gives the reply that holds the job as it ended. An interrupt cancels the job. */
static int run_job(struct bench *bench, json_object **reply, struct error *error)
{
    struct ctl *ctl = bench->ctl;
    json_object *accepted;
    int result = call_with_request(bench, "Copy", &accepted, error);
    bool interrupted = result == -EINTR;

    if (interrupted)
        result = client_receive(ctl->client, &accepted, error);
    if (result < 0)
        return result;

    uint64_t id = get_number(get_child(accepted, "job"), "id");

    json_object_put(accepted);
    result = interrupted ? -EINTR : ctl_call(ctl, "Wait", job_parameters(id), reply, error);
    if (result == -EINTR)
        return cancel(ctl, id, error);
    if (result < 0)
        return error_set(error, -result, "%s; job %" PRIu64 " may go on", error->message, id);
    return 0;
}

static int read_cpu_seconds(struct ctl *ctl, double *out, struct error *error)
{
    json_object *reply = NULL;
    int result = ctl_call(ctl, "GetDaemon", NULL, &reply, error);

    *out = get_real(reply, "cpu_seconds");
    json_object_put(reply);
    return result;
}

static void set_case(json_object *parameters, const struct bench_case *each)
{
    json_object_object_del(parameters, "command_bytes");
    json_object_object_del(parameters, "depth");
    put_text(parameters, "path", each->path->asked);
    put_nonzero(parameters, "command_bytes", each->command_bytes);
    put_nonzero(parameters, "depth", each->depth);
}

/* A device that declines ends a fast-only job, and moves any other to the host. */
static int check_job(const struct bench *bench, struct bench_path *path, json_object *job,
                     struct error *error)
{
    bool declined = text_is(job, "path", "refused") ||
                    (text_is(job, "state", "done") && get_number(job, "bytes_host"));

    if (path == &bench->paths[BENCH_DEVICE] && declined) {
        snprintf(path->unavailable, sizeof(path->unavailable), "%s",
                 get_text(job, get_child(job, "error") ? "error" : "reason"));
        return check_some_path(bench, error);
    }
    if (text_is(job, "state", "done"))
        return 0;
    return error_set(error, EIO, "job %" PRIu64 " %s%s", get_number(job, "id"),
                     text_is(job, "state", "failed") ? "failed: " : "was cancelled",
                     get_text(job, "error"));
}

static int measure_once(struct bench *bench, struct bench_case *each, uint64_t round,
                        struct error *error)
{
    json_object *reply = NULL;
    double cpu_before, cpu_after = 0;
    int result = read_cpu_seconds(bench->ctl, &cpu_before, error);

    set_case(bench->request.parameters, each);
    if (result == 0)
        result = run_job(bench, &reply, error);
    if (result == 0)
        result = read_cpu_seconds(bench->ctl, &cpu_after, error);

    json_object *job = get_child(reply, "job");

    if (result == 0) {
        warnings_report(bench->ctl, job);
        result = check_job(bench, each->path, job, error);
    }
    if (result == 0 && round >= bench->warm_ups) {
        uint64_t run = round - bench->warm_ups;

        each->throughput[run] = (double)bench->length / MAX(get_real(job, "elapsed"), 1e-6);
        each->p50[run] = get_real(get_child(job, "latency"), "p50");
        each->p99[run] = get_real(get_child(job, "latency"), "p99");
        each->cpu_seconds += cpu_after - cpu_before;
        each->bytes_host = get_number(job, "bytes_host");
    }
    json_object_put(reply);
    return result;
}

/* The cases take turns, so that a device that warms up or slows down favours none of them. */
int bench_measure(struct bench *bench, struct error *error)
{
    bool shows_progress = terminal_is_interactive(stderr);
    uint64_t rounds = bench->warm_ups + bench->repeats;
    uint64_t copies = 0, total = bench_copy_count(bench);
    int result = 0;

    interrupts_catch();
    for (uint64_t turn = 0; turn < rounds * bench->case_count && result == 0; turn++) {
        struct bench_case *each = &bench->cases[turn % bench->case_count];

        if (each->path->unavailable[0])
            continue;
        if (shows_progress)
            fprintf(stderr, "\rcopy %" PRIu64 " of %" PRIu64, ++copies, total);
        result = measure_once(bench, each, turn / bench->case_count, error);
    }
    if (shows_progress)
        fputs("\r\033[K", stderr);
    return result;
}
