#include "job_view.h"

#include "../inventory/short_names.h"
#include "../text/table.h"
#include "comparison.h"
#include "reachd/base/units.h"

#include <inttypes.h>
#include <pwd.h>
#include <stdlib.h>
#include <time.h>

int job_id_operand(const struct ctl *ctl, size_t index, uint64_t *id)
{
    struct error error;

    if (number_parse(ctl->operands[index], INT64_MAX, id, &error) < 0)
        return ctl_usage(ctl, "\"%s\" is not a job ID; \"reachctl jobs\" lists them",
                         ctl->operands[index]);
    return EXIT_SUCCESS;
}

json_object *job_parameters(uint64_t id)
{
    return object_with("id", json_object_new_uint64(id));
}

bool job_has_ended(json_object *job)
{
    return text_is(job, "state", "done") || text_is(job, "state", "failed") ||
           text_is(job, "state", "cancelled");
}

const char *job_reason_to_wait(json_object *job)
{
    if (text_is(job, "state", "running"))
        return text_is(job, "path", "waiting") ? get_text(job, "reason") : NULL;
    if (get_child(job, "note"))
        return get_text(job, "note");
    return text_is(job, "state", "paused") ? "it has been paused" : NULL;
}

const char *job_path(json_object *job)
{
    for (size_t i = 1; i < get_count(job, "destinations"); i++) {
        if (!text_is(get_item(job, "destinations", i), "path", get_text(job, "path")))
            return "mixed";
    }
    return get_text(job, "path");
}

unsigned percent_of(uint64_t done, uint64_t total)
{
    if (!total) /* it is a stream that has not ended */
        return 0;
    return done >= total ? 100 : MIN((unsigned)(100.0 * (double)done / (double)total), 99);
}

static struct quantity_text size_of(json_object *object, const char *key)
{
    return size_text(get_number(object, key));
}

static char *format_progress(json_object *job)
{
    if (!get_number(job, "bytes_total"))
        return xasprintf("%s of a stream", size_of(job, "bytes_done").text);
    return xasprintf("%s of %s (%u%%)", size_of(job, "bytes_done").text,
                     size_of(job, "bytes_total").text,
                     percent_of(get_number(job, "bytes_done"), get_number(job, "bytes_total")));
}

static void show_destinations(json_object *job)
{
    struct table *table = table_new((const char *[]){"~DESTINATION", "STATE", ">DONE", "PATH",
                                                     "~FROM", ">DEVICE", ">HOST", NULL});

    for (size_t i = 0; i < get_count(job, "destinations"); i++) {
        json_object *leg = get_item(job, "destinations", i);
        json_object *feeder = get_item(job, "destinations", get_number(leg, "feeder"));

        table_add(table, STYLE_PLAIN, "%s", name_of(leg));
        table_add(table, style_of(get_text(leg, "state")), "%s", get_text(leg, "state"));
        table_add(table, STYLE_PLAIN, "%u%%",
                  percent_of(get_number(leg, "bytes_done"), get_number(leg, "bytes_total")));
        table_add(table, style_of(get_text(leg, "path")), "%s", get_text(leg, "path"));
        table_add(table, STYLE_PLAIN, "%s",
                  get_child(leg, "feeder") ? name_of(feeder) : "the source");
        table_add(table, STYLE_PLAIN, "%s", size_of(leg, "bytes_device").text);
        table_add(table, STYLE_PLAIN, "%s", size_of(leg, "bytes_host").text);
    }
    putchar('\n');
    table_print(table, 2);
    for (size_t i = 0; i < get_count(job, "destinations"); i++) {
        json_object *leg = get_item(job, "destinations", i);

        if (get_child(leg, "error"))
            print_field("error", STYLE_BAD, "%s: %s", name_of(leg), get_text(leg, "error"));
    }
}

static void show_bytes(json_object *job)
{
    print_field("by device", STYLE_PLAIN, "%s", size_of(job, "bytes_device").text);
    print_field("through host", STYLE_PLAIN, "%s", size_of(job, "bytes_host").text);
    if (get_number(job, "bytes_sparse"))
        print_field("saved", STYLE_PLAIN, "%s of holes and zeroes",
                    size_of(job, "bytes_sparse").text);
    if (get_flag(job, "verify"))
        print_field("verified", STYLE_PLAIN, "%s", size_of(job, "bytes_verified").text);
    if (get_flag(job, "skip_identical"))
        print_field("skipped", STYLE_PLAIN, "%s that were identical",
                    size_of(job, "bytes_skipped").text);
    if (get_number(job, "bytes_trusted"))
        print_field("trusted", STYLE_PLAIN, "%s that the map showed as finished",
                    size_of(job, "bytes_trusted").text);
    if (get_number(job, "bytes_missing"))
        print_field("missing", STYLE_BAD, "%" PRIu64 " bytes", get_number(job, "bytes_missing"));
}

static void show_changes(json_object *job)
{
    for (size_t i = 0; i < get_count(job, "changes"); i++) {
        json_object *change = get_item(job, "changes", i);
        json_object *leg = get_item(job, "destinations", get_number(change, "destination"));

        print_field(i ? "" : "changes", STYLE_PLAIN, "%s  %s, from %s to %s after %s: %s",
                    moment_text(get_real(change, "time")).text, name_of(leg),
                    get_text(change, "from"), get_text(change, "to"),
                    size_of(change, "position").text, get_text(change, "reason"));
    }
}

static void show_route(json_object *job)
{
    if (get_count(job, "destinations") == 1)
        print_route(job);
    show_changes(job);
}

static struct quantity_text rate_over(json_object *job, const char *key, double seconds)
{
    return rate_text(seconds > 0 ? (uint64_t)((double)get_number(job, key) / seconds) : 0);
}

/* How long it ran, and how fast. The caller frees the text. */
static char *format_speed(json_object *job)
{
    double elapsed = get_real(job, "elapsed"), verifying = get_real(job, "elapsed_verifying");

    if (verifying <= 0 || !get_number(job, "bytes_verified"))
        return xasprintf("%s, at %s", duration_text(elapsed).text,
                         rate_over(job, "bytes_done", elapsed).text);
    return xasprintf("%s, copied at %s, verified at %s", duration_text(elapsed).text,
                     rate_over(job, "bytes_done", elapsed - verifying).text,
                     rate_over(job, "bytes_verified", verifying).text);
}

static void show_origin(json_object *job)
{
    char *user = user_name(get_number(job, "uid"));

    print_field("submitted", STYLE_PLAIN, "%s by %s",
                moment_text(get_real(job, "submitted_at")).text, user);
    free(user);
    print_optional_field(job, "label", STYLE_PLAIN);
    print_optional_field(job, "rule", STYLE_PLAIN);
    print_terms(job);
}

void job_show(json_object *job)
{
    const char *state = get_text(job, "state");
    bool fans_out = get_count(job, "destinations") > 1, compares = get_flag(job, "compare");
    char *progress = format_progress(job), *speed = format_speed(job);

    print_styled(stdout, STYLE_BOLD, "Job %" PRIu64 " ", get_number(job, "id"));
    print_styled(stdout, style_of(state), "%s", state);
    putchar('\n');
    print_optional_field(job, "error", STYLE_BAD);
    print_optional_field(job, "note", STYLE_WARNING);
    print_field("source", STYLE_PLAIN, "%s", name_of(get_child(job, "source")));
    if (!fans_out)
        print_field("destination", STYLE_PLAIN, "%s", name_of(get_item(job, "destinations", 0)));
    show_route(job);
    if (get_number(job, "range_count") > 1)
        print_field("ranges", STYLE_PLAIN, "%" PRIu64, get_number(job, "range_count"));
    print_field(compares ? "compared" : "copied", STYLE_PLAIN, "%s", progress);
    (compares ? comparison_show_findings : show_bytes)(job);
    if (get_number(job, "bytes_done") && get_real(job, "elapsed") > 0)
        print_field("time", STYLE_PLAIN, "%s", speed);
    show_origin(job);
    if (fans_out)
        show_destinations(job);
    free(speed);
    free(progress);
}

static void show_success(json_object *job)
{
    char *speed = format_speed(job);

    print_styled(stdout, STYLE_BOLD, "Job %" PRIu64 " ", get_number(job, "id"));
    print_styled(stdout, STYLE_GOOD, "done");
    printf(": %s in %s\n", size_of(job, "bytes_total").text, speed);
    show_route(job);
    show_bytes(job);
    free(speed);
}

static void show_summary(json_object *job)
{
    if (text_is(job, "state", "done"))
        (get_flag(job, "compare") ? comparison_show_result : show_success)(job);
    if (get_count(job, "destinations") > 1)
        show_destinations(job);
}

/* A job that has files and does not need them again has an end that cannot be found again. */
static bool can_be_resumed(const struct ctl *ctl, json_object *job)
{
    bool has_files = get_flag(get_child(job, "source"), "file");

    for (size_t i = 0; i < get_count(job, "destinations"); i++)
        has_files |= get_flag(get_item(job, "destinations", i), "file");
    return !ctl->standalone.daemon && (!has_files || get_flag(job, "needs_files"));
}

static void report_failure(const struct ctl *ctl, json_object *job)
{
    uint64_t id = get_number(job, "id");

    print_problem("job %" PRIu64 " failed: %s", id, get_text(job, "error"));
    if (get_number(job, "bytes_missing")) {
        print_problem("the same command tries again only what is missing");
        return;
    }
    if (get_child(job, "resumable") && !get_flag(job, "resumable"))
        return;
    if (can_be_resumed(ctl, job))
        print_problem("once the cause is gone, \"reachctl resume %" PRIu64 "\" goes on with it",
                      id);
}

static void report_cancellation(json_object *job)
{
    char *progress = format_progress(job);

    print_problem("job %" PRIu64 " was cancelled after %s", get_number(job, "id"), progress);
    free(progress);
}

int job_report_end(const struct ctl *ctl, json_object *job)
{
    if (ctl->json)
        print_json(job);
    else if (ctl_option(ctl, "verbose"))
        job_show(job);
    else if (!ctl_option(ctl, "quiet"))
        show_summary(job);
    if (text_is(job, "state", "done"))
        return get_number(job, "bytes_different") ? EXIT_FAILURE : EXIT_SUCCESS;
    if (get_child(job, "error"))
        report_failure(ctl, job);
    else
        report_cancellation(job);
    return EXIT_FAILURE;
}

char *user_name(uint64_t uid)
{
    const struct passwd *account = getpwuid((uid_t)uid);

    return account ? xstrdup(account->pw_name) : xasprintf("%" PRIu64, uid);
}

struct quantity_text moment_text(double time)
{
    struct quantity_text moment = {""};
    time_t seconds = (time_t)time;
    struct tm local;

    if (localtime_r(&seconds, &local))
        strftime(moment.text, sizeof(moment.text), "%F %T", &local);
    return moment;
}

const char *name_of(json_object *end)
{
    return short_name(get_text(end, "name"));
}

void print_sentence(const char *margin, enum style style, const char *text)
{
    char *shortened = short_names_in(text);

    print_wrapped(margin, style, shortened);
    free(shortened);
}

void print_optional_field(json_object *object, const char *key, enum style style)
{
    if (!get_child(object, key))
        return;

    /* In a pipe the sentence stays as in the log and --json, so that a search finds it. */
    const char *whole = get_text(object, key);
    char *text = terminal_columns(stdout) ? short_names_in(whole) : xstrdup(whole);

    print_field(key, style, "%s", text);
    free(text);
}

void print_route(json_object *object)
{
    print_optional_field(object, "path", style_of(get_text(object, "path")));
    print_optional_field(object, "reason", STYLE_PLAIN);
}

void print_terms(json_object *object)
{
    print_optional_field(object, "priority", STYLE_PLAIN);
    if (get_child(object, "rate"))
        print_field("rate limit", STYLE_PLAIN, "%s", rate_text(get_number(object, "rate")).text);
}
