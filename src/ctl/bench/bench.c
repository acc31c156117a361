#include "bench.h"

#include "../commands/commands.h"
#include "../core/confirm.h"
#include "../text/terminal.h"
#include "reachd/base/units.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_SIZES "auto,128k,1M"
#define DEFAULT_DEPTHS "auto,1,8"
#define DEFAULT_REPEATS 5
#define DEFAULT_WARM_UPS 1

struct values {
    uint64_t items[BENCH_MAX_VALUES];
    size_t count;
};

static int depth_parse(const char *text, uint64_t *out, struct error *error)
{
    return number_parse(text, UINT32_MAX, out, error);
}

/* Words between commas, with 0 for "auto". */
static int parse_values(const struct ctl *ctl, const char *option, const char *fallback,
                        int (*parse)(const char *text, uint64_t *out, struct error *error),
                        struct values *values, struct error *error)
{
    const char *given = ctl_option(ctl, option);
    char *text = xstrdup(given ? given : fallback), *rest = text;
    int result = 0;

    *values = (struct values){0};
    while (rest && result == 0) {
        const char *word = strsep(&rest, ",");

        if (values->count == BENCH_MAX_VALUES)
            result = error_set(error, EINVAL, "more than %d values", BENCH_MAX_VALUES);
        else if (strcasecmp(word + strspn(word, " "), "auto") == 0)
            values->count++;
        else
            result = parse(word, &values->items[values->count++], error);
    }
    free(text);
    return result < 0 ? error_set(error, EINVAL, "--%s: %s", option, error->message) : 0;
}

static int parse_count(const struct ctl *ctl, const char *option, uint64_t *out,
                       struct error *error)
{
    const char *text = ctl_option(ctl, option);

    if (text && number_parse(text, BENCH_MAX_REPEATS, out, error) < 0)
        return error_set(error, EINVAL, "--%s: %s", option, error->message);
    return 0;
}

static int parse_options(struct bench *bench, struct error *error)
{
    const struct ctl *ctl = bench->ctl;
    struct values sizes, depths;

    if (parse_values(ctl, "sizes", DEFAULT_SIZES, size_parse, &sizes, error) < 0 ||
        parse_values(ctl, "depths", DEFAULT_DEPTHS, depth_parse, &depths, error) < 0 ||
        parse_count(ctl, "repeats", &bench->repeats, error) < 0 ||
        parse_count(ctl, "warm-ups", &bench->warm_ups, error) < 0)
        return -EINVAL;
    if (!bench->repeats)
        return error_set(error, EINVAL, "--repeats: at least 1 is needed");
    if (ctl->json && ctl_option(ctl, "csv"))
        return error_set(error, EINVAL, "--csv and --json exclude each other");

    size_t per_path = sizes.count * depths.count;

    bench->case_count = BENCH_PATHS * per_path;
    bench->cases = xcalloc(bench->case_count, sizeof(*bench->cases));
    for (size_t i = 0; i < bench->case_count; i++) {
        bench->cases[i].path = &bench->paths[i / per_path];
        bench->cases[i].command_bytes = sizes.items[i % per_path / depths.count];
        bench->cases[i].depth = depths.items[i % depths.count];
    }
    return 0;
}

static int confirm(const struct bench *bench, struct error *error)
{
    print_problem("this overwrites %s of %s from offset %" PRIu64 " with data from %s, %" PRIu64
                  " times",
                  size_text(bench->length).text, bench->destination,
                  get_number(bench->request.parameters, "dst_offset"), bench->source,
                  bench_copy_count(bench));
    return ctl_confirm(bench->ctl, error);
}

static int measure_and_print(struct bench *bench)
{
    struct ctl *ctl = bench->ctl;
    struct error error;

    if (bench_prepare(bench, &error) < 0 || confirm(bench, &error) < 0) {
        files_remove_created(&bench->request.files);
        return ctl_fail(ctl, &error);
    }
    if (bench_measure(bench, &error) < 0)
        return ctl_fail(ctl, &error);
    return ctl_print(ctl, bench_report(bench),
                     ctl_option(ctl, "csv") ? bench_print_csv : bench_print_table);
}

static int run(struct ctl *ctl)
{
    struct bench bench = {.ctl = ctl, .warm_ups = DEFAULT_WARM_UPS, .repeats = DEFAULT_REPEATS};
    struct error error;

    if (parse_options(&bench, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);

    int status = request_open(&bench.request, ctl, ROLE_DESTINATION);

    if (status == EXIT_SUCCESS)
        status = measure_and_print(&bench);
    request_close(&bench.request);
    free(bench.cases);
    free(bench.source);
    free(bench.destination);
    free(bench.source_match);
    free(bench.destination_match);
    return status;
}

static const struct option_spec options[] = {
    {"length", "SIZE", "of each copy; default: 128MiB, or all of the source"},
    {"src-offset", "SIZE", "where to start reading; default: 0"},
    {"dst-offset", "SIZE", "where to start writing; default: 0"},
    {"sizes", "SIZE,...", "of a command; default: " DEFAULT_SIZES},
    {"depths", "N,...", "commands in flight; default: " DEFAULT_DEPTHS},
    {"repeats", "N", "measured copies of each kind; default: 5"},
    {"warm-ups", "N", "copies of each kind before those; default: 1"},
    {"csv", NULL, "print the results as CSV"},
    {"allow-mounted-source", NULL, "read a source that is mounted read-write"},
    {"label", "TEXT", "for the jobs; default: bench"},
    {0},
};

const struct command bench_command = {
    .name = "bench",
    .operands = "SRC DST",
    .min_operands = 2,
    .max_operands = 2,
    .summary = "Measure both paths, overwriting the destination",
    .details = "It runs real jobs, by the device and through the host, and recommends a policy.\n"
               "What DST holds in the range is lost. \"auto\" is the daemon's own choice.\n",
    .options = options,
    .run = run,
};
