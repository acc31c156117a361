#include "bench.h"

#include "../inventory/short_names.h"
#include "../text/table.h"
#include "reachd/base/units.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Offload spares the host and the link, which is worth a little throughput. */
#define OFFLOAD_MIN_RATIO 0.9

/* Leaves `values` sorted. */
static double median(double *values, size_t count)
{
    qsort(values, count, sizeof(*values), compare_doubles);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}

static json_object *case_result(const struct bench *bench, struct bench_case *each)
{
    json_object *result = object_with("path", text_value(each->path->name));
    double gibibytes = (double)bench->length * (double)bench->repeats / (double)GIB;

    put_number(result, "command_bytes", each->command_bytes);
    put_number(result, "depth", each->depth);
    put_number(result, "throughput", (uint64_t)median(each->throughput, bench->repeats));
    put_number(result, "throughput_min", (uint64_t)each->throughput[0]);
    put_number(result, "throughput_max", (uint64_t)each->throughput[bench->repeats - 1]);
    put_real(result, "latency_p50", median(each->p50, bench->repeats));
    put_real(result, "latency_p99", median(each->p99, bench->repeats));
    put_real(result, "cpu_per_gib", each->cpu_seconds / gibibytes);
    put_number(result, "bytes_host", each->bytes_host);
    return result;
}

/* A fixed depth counts by its worst run, so that it does not beat the daemon's choice by luck. */
static uint64_t score(json_object *result)
{
    return get_number(result, get_number(result, "depth") ? "throughput_min" : "throughput");
}

/* A policy cannot set the size of commands, so results with the daemon's own size come first. */
static bool is_better(json_object *result, json_object *best)
{
    bool sized = get_number(result, "command_bytes");

    if (!best || sized != (bool)get_number(best, "command_bytes"))
        return !best || !sized;
    return score(result) > score(best);
}

static json_object *best_result(json_object *report, const struct bench_path *path)
{
    json_object *best = NULL;

    for (size_t i = 0; i < get_count(report, "results"); i++) {
        json_object *result = get_item(report, "results", i);

        if (!path->unavailable[0] && text_is(result, "path", path->name) && is_better(result, best))
            best = result;
    }
    return best;
}

static char *recommendation_reason(json_object *device, json_object *host)
{
    if (!device || !host)
        return xstrdup("Only this path is available.");
    return xasprintf(
        "The %s path moved %s with %.3f s of CPU per GiB; the host path %s with %.3f s.",
        get_text(device, "path"), rate_text(get_number(device, "throughput")).text,
        get_real(device, "cpu_per_gib"), rate_text(get_number(host, "throughput")).text,
        get_real(host, "cpu_per_gib"));
}

/* The rule names the caller, so that pasting it lets no one else in. */
static char *recommended_policy(const struct bench *bench, const char *path, uint64_t depth)
{
    char commands[48] = "";

    if (depth)
        snprintf(commands, sizeof(commands), "    job-commands: %" PRIu64 "\n", depth);
    return xasprintf("rules:\n"
                     "  - name: benchmarked\n"
                     "    match:\n"
                     "      user: %u\n"
                     "      source: %s\n"
                     "      destination: %s\n"
                     "    action: allow\n"
                     "    path: %s\n"
                     "%s",
                     geteuid(), bench->source_match, bench->destination_match, path, commands);
}

static json_object *recommendation(const struct bench *bench, json_object *report)
{
    json_object *device = best_result(report, &bench->paths[BENCH_DEVICE]);
    json_object *host = best_result(report, &bench->paths[BENCH_HOST]);
    bool offload =
        device && (!host || (double)get_number(device, "throughput") >=
                                OFFLOAD_MIN_RATIO * (double)get_number(host, "throughput"));
    json_object *best = offload ? device : host;
    const char *path = get_text(best, "path");

    /* `auto` takes the fast path, now or once there is one, and survives its loss. */
    if (strcmp(path, "fast") == 0 || !device)
        path = "auto";

    json_object *object = object_with("path", text_value(path));
    char *reason = recommendation_reason(device, host);
    char *policy = recommended_policy(bench, path, get_number(best, "depth"));

    put_nonzero(object, "depth", get_number(best, "depth"));
    put_text(object, "reason", reason);
    put_child(object, "policy", json_object_new_string(policy));
    free(reason);
    free(policy);
    return object;
}

json_object *bench_report(struct bench *bench)
{
    json_object *report = object_with("source", text_value(bench->source));

    put_text(report, "destination", bench->destination);
    put_number(report, "length", bench->length);
    put_number(report, "warm_ups", bench->warm_ups);
    put_number(report, "repeats", bench->repeats);
    put_flag(report, "verify", bench->verified);
    put_nonzero(report, "rate_limit", bench->rate_limit);

    json_object *results = put_array(report, "results");
    json_object *unavailable = put_array(report, "unavailable");

    for (size_t i = 0; i < bench->case_count; i++) {
        if (!bench->cases[i].path->unavailable[0])
            json_object_array_add(results, case_result(bench, &bench->cases[i]));
    }
    for (size_t i = 0; i < BENCH_PATHS; i++) {
        if (!bench->paths[i].unavailable[0])
            continue;

        json_object *entry = object_with("path", text_value(i == BENCH_HOST ? "host" : "device"));

        put_text(entry, "reason", bench->paths[i].unavailable);
        json_object_array_add(unavailable, entry);
    }
    put_child(report, "recommendation", recommendation(bench, report));
    return report;
}

static void add_row(struct table *table, json_object *result)
{
    uint64_t command_bytes = get_number(result, "command_bytes");
    uint64_t depth = get_number(result, "depth");

    table_add(table, style_of(get_text(result, "path")), "%s", get_text(result, "path"));
    table_add(table, STYLE_PLAIN, "%s", command_bytes ? size_text(command_bytes).text : "auto");
    if (depth)
        table_add(table, STYLE_PLAIN, "%" PRIu64, depth);
    else
        table_add(table, STYLE_PLAIN, "auto");
    table_add(table, STYLE_BOLD, "%.1f", (double)get_number(result, "throughput") / MIB);
    table_add(table, STYLE_DIM, "%.0f-%.0f", (double)get_number(result, "throughput_min") / MIB,
              (double)get_number(result, "throughput_max") / MIB);
    table_add(table, STYLE_PLAIN, "%s", duration_text(get_real(result, "latency_p50")).text);
    table_add(table, STYLE_PLAIN, "%s", duration_text(get_real(result, "latency_p99")).text);
    table_add(table, STYLE_PLAIN, "%.3f s", get_real(result, "cpu_per_gib"));
    table_add(table, STYLE_PLAIN, "%s", size_text(get_number(result, "bytes_host")).text);
}

static void print_comment(FILE *stream, const char *text)
{
    if (stream != stdout) {
        fprintf(stream, "# %s\n", text);
        return;
    }
    fputs("# ", stdout);
    print_wrapped("# ", STYLE_PLAIN, text);
}

/* All of it is YAML, so that it can be pasted whole. */
static void print_conclusion(FILE *stream, json_object *report)
{
    json_object *advice = get_child(report, "recommendation");

    for (size_t i = 0; i < get_count(report, "unavailable"); i++) {
        json_object *entry = get_item(report, "unavailable", i);
        char *text = xasprintf("The %s path was not measured: %s", get_text(entry, "path"),
                               get_text(entry, "reason"));

        print_comment(stream, text);
        free(text);
    }
    if (get_flag(report, "verify"))
        fprintf(stream, "# The policy has these copies verified, and the figures include that.\n");
    if (get_number(report, "rate_limit"))
        fprintf(stream, "# The policy limits these copies to %s.\n",
                rate_text(get_number(report, "rate_limit")).text);
    print_comment(stream, get_text(advice, "reason"));
    fprintf(stream, "# Recommended for the policy file:\n%s", get_text(advice, "policy"));
}

void bench_print_table(json_object *report)
{
    static const char *const headings[] = {"PATH", ">COMMAND", ">DEPTH",   ">MiB/s",    ">MIN-MAX",
                                           ">P50", ">P99",     ">CPU/GiB", ">VIA HOST", NULL};
    struct table *table = table_new(headings);

    printf("%s to %s: medians of %" PRIu64 " copies of %s\n\n",
           short_name(get_text(report, "source")), short_name(get_text(report, "destination")),
           get_number(report, "repeats"), size_text(get_number(report, "length")).text);
    for (size_t i = 0; i < get_count(report, "results"); i++)
        add_row(table, get_item(report, "results", i));
    table_print(table, 0);
    putchar('\n');
    print_conclusion(stdout, report);
}

void bench_print_csv(json_object *report)
{
    const char *separator = "";

    json_object_object_foreach(get_item(report, "results", 0), name, unused) {
        (void)unused;
        printf("%s%s", separator, name);
        separator = ",";
    }
    for (size_t i = 0; i < get_count(report, "results"); i++) {
        separator = "\n";
        json_object_object_foreach(get_item(report, "results", i), key, value) {
            (void)key;
            printf("%s%s", separator, json_object_get_string(value));
            separator = ",";
        }
    }
    putchar('\n');
    fflush(stdout);
    print_conclusion(stderr, report);
}
