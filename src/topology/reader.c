#include "reader.h"

#include "first_scan.h"
#include "logs.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/status.h"
#include "scan.h"

#include <assert.h>
#include <errno.h>
#include <libnvme.h>
#include <limits.h>
#include <stdlib.h>

#define VERSION_1_4 0x10400
#define FIRST_RETRY_SECONDS 0.05
#define LONGEST_RETRY_SECONDS 30.0
#define ATTEMPTS_TO_SETTLE 3
#define ATTEMPTS_AT_REFUSED_STEP 10

enum reader_state {
    READER_STOPPED,
    READER_IDLE,
    READER_RUNNING,
};

struct reader {
    struct round round;
    struct common *common;
    round_callback *round_ended;
    void *context;
    struct features *features;
    struct scan *scan;
    struct logs *logs;

    enum reader_state state;
    enum step step;                /* the one under way */
    unsigned wanted, owed;         /* steps to run, and steps not yet done since the start */
    unsigned failures[STEP_COUNT]; /* in a row; a step that has any is tried again */
    unsigned refused; /* the steps that are not, because the controller keeps refusing them */
    struct deferred begin;
    ev_timer retry;

    uint64_t scans;
    int scan_status;
    /* Reports of changed namespaces: all, those before the last scan began, and those shown. */
    uint64_t reports, reports_scanned, reports_shown;
};

static void on_nvm_controller(void *context, const struct admin_reply *reply)
{
    struct reader *reader = context;

    if (!reply->status)
        identify_parse_nvm_controller(reply->data, &reader->round.admin.info);
    if (reply->status == -ENOTCONN)
        reader->round.step_done(&reader->round, reply->status, 0);
    else
        logs_read_directory(reader->logs);
}

static void on_controller(void *context, const struct admin_reply *reply)
{
    struct reader *reader = context;
    struct round *round = &reader->round;

    if (reply->status) {
        error_format(&round->problem, EIO, "Identify Controller failed: %s",
                     status_describe(reply->status).text);
        round->step_done(round, reply->status, 0);
        return;
    }
    identify_parse_controller(reply->data, &round->admin.info);
    profile_correct_controller(profiles_find(reader->common->options.profiles, &round->admin.info),
                               &round->admin.info);
    if (round->admin.info.version >= VERSION_1_4)
        round_call(round, command_identify(NVME_IDENTIFY_CNS_CSI_CTRL, 0), IDENTIFY_SIZE,
                   on_nvm_controller, reader);
    else
        logs_read_directory(reader->logs);
}

static void run_step(struct reader *reader)
{
    switch (reader->step) {
    case STEP_IDENTIFY:
        round_call(&reader->round, command_identify(NVME_IDENTIFY_CNS_CTRL, 0), IDENTIFY_SIZE,
                   on_controller, reader);
        break;
    case STEP_NOTICES:
        features_enable_notices(reader->features);
        break;
    case STEP_FORMATS:
        features_enable_formats(reader->features);
        break;
    case STEP_COUNTS:
        logs_check_counts(reader->logs);
        break;
    case STEP_NAMESPACES:
        reader->scans++;
        reader->reports_scanned = reader->reports;
        scan_start(reader->scan, reader->reports != reader->reports_shown);
        break;
    case STEP_ANA:
        logs_read_ana(reader->logs);
        break;
    default:
        logs_read_graph(reader->logs);
    }
}

static void clear_findings(struct findings *found)
{
    free(found->nsids);
    index_clear(&found->ana);
    graph_free(found->graph);
    *found = (struct findings){0};
}

static bool awaits_retry(const struct reader *reader, enum step step)
{
    return reader->failures[step] && !(reader->refused & STEP_BIT(step));
}

/* The lowest count of failures among the steps that await a retry, or UINT_MAX if none does. */
static unsigned fewest_failures(const struct reader *reader)
{
    unsigned fewest = UINT_MAX;

    for (enum step step = 0; step < STEP_COUNT; step++) {
        if (awaits_retry(reader, step))
            fewest = MIN(fewest, reader->failures[step]);
    }
    return fewest;
}

static void plan_retry(struct reader *reader)
{
    struct ev_loop *ev = loop_ev(reader->common->loop);
    unsigned failures = fewest_failures(reader);
    double pause = MIN(FIRST_RETRY_SECONDS * (1U << MIN(failures - 1, 16)), LONGEST_RETRY_SECONDS);

    if (ev_is_active(&reader->retry))
        pause = MIN(pause, ev_timer_remaining(ev, &reader->retry));
    ev_timer_stop(ev, &reader->retry);
    ev_timer_set(&reader->retry, pause, 0);
    if (failures != UINT_MAX)
        ev_timer_start(ev, &reader->retry);
}

static void on_retry(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct reader *reader = container_of(timer, struct reader, retry);

    (void)ev, (void)events;
    for (enum step step = 0; step < STEP_COUNT; step++) {
        bool under_way = reader->state == READER_RUNNING && reader->step == step;

        if (awaits_retry(reader, step) && !under_way)
            reader_want(reader, STEP_BIT(step));
    }
}

void reader_release_first_scan(struct reader *reader)
{
    if (reader->round.admin.first_scan)
        first_scan_release(reader->round.admin.first_scan);
    reader->round.admin.first_scan = NULL;
}

static void end_round(struct reader *reader)
{
    struct round *round = &reader->round;
    struct round_report report = {
        .found = round->found,
        .info = reader->owed & STEP_BIT(STEP_IDENTIFY) ? NULL : &round->admin.info,
        .features = features_status(reader->features),
        .problem = reader->owed ? round->problem.message : NULL,
        .was_stale = reader->reports != reader->reports_shown,
        .scan_status = reader->scan_status,
    };

    if (report.found.has_nsids)
        reader->reports_shown = reader->reports_scanned;
    report.is_stale = reader->reports != reader->reports_shown;
    round->found = (struct findings){0};
    reader->state = READER_IDLE;
    plan_retry(reader);
    if (reader->wanted)
        loop_defer(reader->common->loop, &reader->begin);
    if (fewest_failures(reader) >= ATTEMPTS_TO_SETTLE)
        reader_release_first_scan(reader);
    reader->round_ended(reader->context, &report);
    clear_findings(&report.found);
}

static void run_from(struct reader *reader, enum step step)
{
    while (step < STEP_COUNT && !(reader->wanted & STEP_BIT(step)))
        step++;
    if (step == STEP_COUNT) {
        end_round(reader);
        return;
    }
    reader->step = step;
    reader->wanted &= ~STEP_BIT(step);
    reader->round.failures = reader->failures[step];
    run_step(reader);
}

/* A controller is of use without its features and logs, but not without its namespaces. */
static bool is_good_enough(const struct reader *reader, int status)
{
    if (reader->step == STEP_NAMESPACES)
        return reader->round.found.has_nsids;
    return !status || (reader->step != STEP_IDENTIFY && status != -ENOTCONN);
}

static void on_step_done(struct round *round, int status, unsigned more)
{
    struct reader *reader = container_of(round, struct reader, round);
    enum step step = reader->step;

    reader->failures[step] = status ? reader->failures[step] + 1 : 0;
    reader->refused &= ~STEP_BIT(step);
    if (status_is_refusal(status) && reader->failures[step] >= ATTEMPTS_AT_REFUSED_STEP)
        reader->refused |= STEP_BIT(step);
    reader->common->totals.refresh_errors += status != 0;
    reader->wanted |= more;
    /* A step asks for the namespaces when it finds that a notice was missed. */
    if (more & STEP_BIT(STEP_NAMESPACES))
        scan_forget(reader->scan);
    if (is_good_enough(reader, status))
        reader->owed &= ~STEP_BIT(step);
    if (step == STEP_NAMESPACES)
        reader->scan_status = round->found.has_nsids ? 0 : status;
    /* No other step can run then, which those who wait for a scan must hear of. */
    if (step == STEP_IDENTIFY && status) {
        reader->wanted = 0;
        reader->scans++;
        reader->scan_status = status;
    }
    run_from(reader, step + 1);
}

static void begin_round(struct deferred *deferred)
{
    struct reader *reader = container_of(deferred, struct reader, begin);

    assert(reader->state == READER_IDLE);
    reader->state = READER_RUNNING;
    reader->wanted |= reader->owed;
    run_from(reader, 0);
}

struct reader *reader_new(struct common *common, struct link *link, struct path_table *paths,
                          round_callback *round_ended, void *context)
{
    struct reader *reader = xcalloc(1, sizeof(*reader));

    *reader = (struct reader){
        .round.admin = {common->loop, link, link_is_own(link),
                        .hands_off = common->options.hands_off && !link_is_own(link),
                        .first_scan = common->first_scan},
        .round.step_done = on_step_done,
        .common = common,
        .round_ended = round_ended,
        .context = context,
        .features = features_new(&reader->round, &common->options),
        .scan = scan_new(&reader->round, paths),
        .logs = logs_new(&reader->round),
        .begin.run = begin_round,
    };
    ev_init(&reader->retry, on_retry);
    first_scan_hold(common->first_scan);
    return reader;
}

void reader_free(struct reader *reader)
{
    assert(reader->state == READER_STOPPED);
    free(reader->features);
    scan_free(reader->scan);
    free(reader->logs);
    free(reader);
}

void reader_start(struct reader *reader)
{
    assert(reader->state == READER_STOPPED);
    reader->state = READER_IDLE;
    reader->owed = STEP_BIT(STEP_IDENTIFY) | STEPS_FEATURES | STEPS_CONTENTS;
    reader->reports_shown = reader->reports;
    error_format(&reader->round.problem, ENOTCONN, READER_PROBLEM_UNREAD);
    if (reader->round.admin.descriptors == SUPPORT_REFUSED)
        reader->round.admin.descriptors = SUPPORT_UNKNOWN;
    if (reader->round.admin.first_scan)
        first_scan_note_progress(reader->round.admin.first_scan);
    features_forget(reader->features);
    scan_forget(reader->scan);
    reader_want(reader, reader->owed);
}

void reader_stop(struct reader *reader)
{
    loop_cancel_deferred(reader->common->loop, &reader->begin);
    ev_timer_stop(loop_ev(reader->common->loop), &reader->retry);
    admin_call_cancel(&reader->round.call);
    scan_cancel(reader->scan);
    logs_cancel(reader->logs);
    clear_findings(&reader->round.found);
    memset(reader->failures, 0, sizeof(reader->failures));
    reader->wanted = 0;
    reader->state = READER_STOPPED;
}

void reader_want(struct reader *reader, unsigned steps)
{
    if (reader->state != READER_STOPPED)
        reader->wanted |= steps;
    if (reader->state == READER_IDLE)
        loop_defer(reader->common->loop, &reader->begin);
}

void reader_mark_stale(struct reader *reader)
{
    reader->reports++;
    reader_want(reader, STEPS_CONTENTS);
}

uint64_t reader_scan_count(const struct reader *reader)
{
    return reader->scans;
}

struct admin *reader_admin(struct reader *reader)
{
    return &reader->round.admin;
}
