#include "report.h"

#include "../proof/distrust.h"
#include "mapfile.h"
#include "reachd/copy/report.h"

#include <assert.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>

/* Damage tends to be local, so each failure in a row doubles the leap away from it. */
#define FIRST_LEAP MIB
#define LONGEST_LEAP GIB

enum report_state {
    REPORT_LOADING,
    REPORT_SWEEPING,
    REPORT_SAVING,  /* a checkpoint, while the leg goes on */
    REPORT_TURNING, /* the end of a sweep */
    REPORT_ENDED,
};

struct report {
    struct copy *copy;
    struct copy_spec spec; /* the job's, since the copy's follows the sweep */
    const struct report_writer *writer;
    void *own;
    enum report_state state;
    struct work work;
    struct report_update update; /* the helper thread's, while it works */
    struct error error;          /* of the file */

    struct leg_status *shown, leg;
    struct leg_progress saved; /* the leg's checkpoint that `shown` stands for */
    uint64_t lowest;           /* that checkpoint's least position since the last update began */
    struct sweep sweep;
    struct trust earlier_trust; /* of the sweeps before this one */
    struct trust filed_trust;   /* what the file relies on, until an update has succeeded */
    bool is_filed;              /* the latest update did */
    struct areas notes;
    uint64_t leap_due, last_leap, leapt_to;
};

static const struct report_writer *writer_for(const struct copy_spec *spec)
{
    return spec->compare ? &difference_writer : &rescue_writer;
}

/* The lock lasts until the file is closed. */
static int load(const struct copy_spec *spec, void *own, struct report_update *update)
{
    if (flock(spec->report->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return error_set(&update->error, EBUSY, "%s is in use by another job", spec->report->name);
    return writer_for(spec)->load(own, update);
}

static void run_update(struct work *work)
{
    struct report *report = container_of(work, struct report, work);
    struct report_update *update = &report->update;
    struct leg_progress before = update->progress;
    int result;

    if (report->state != REPORT_LOADING)
        result = report->writer->save(report->own, update);
    else if ((result = load(&report->spec, report->own, update)) == 0)
        result = report->writer->begin(report->own, update);
    report->is_filed = result >= 0;
    if (result < 0) {
        update->progress = before;
        update->state = LEG_FAILED;
    }
}

static void add_trust(struct trust *sum, const struct trust *more)
{
    for (size_t i = 0; i < more->count; i++)
        trust_add(sum, more->shapes[i]);
}

/* The sweep that verifies covers all earlier ones, so the leg itself can answer for their Copy. */
static void hand_trust_to_leg(struct report *report)
{
    struct trust *trust = &report->leg.trust;

    *trust = report->earlier_trust;
    report->earlier_trust.count = 0;
    for (size_t i = 0; i < trust->count; i++)
        trust->shapes[i].from = 0;
}

static void begin_sweep(struct report *report)
{
    struct copy *copy = report->copy;
    const struct sweep *sweep = &report->sweep;

    report->sweep = report->update.next;
    report->leap_due = report->last_leap = report->leapt_to = 0;
    copy->spec.ranges = sweep->ranges;
    copy->total = sweep->ranges->total;
    copy->spec.verify = sweep->verifies;
    copy->spec.command_bytes =
        sweep->command_bytes ? sweep->command_bytes : report->spec.command_bytes;
    copy->needs_plan = true;

    report->leg.state = LEG_ACTIVE;
    report->leg.flushed = report->saved = sweep->start;
    report->lowest = sweep->start.position;
    if (sweep->verifies)
        hand_trust_to_leg(report);
    leg_free(copy->legs[0]);
    copy->legs[0] = leg_create(copy, 0, &report->leg);
}

static void finish_update(struct work *work)
{
    struct report *report = container_of(work, struct report, work);
    struct report_update *update = &report->update;
    struct copy *copy = report->copy;

    areas_free(&update->notes);
    report->shown->flushed = update->progress;
    report->saved = update->leg.flushed;
    if (report->is_filed) {
        report->filed_trust = report->earlier_trust;
        if (report->state == REPORT_SAVING)
            add_trust(&report->filed_trust, &update->leg.trust);
    }
    copy->needs_saving = true;
    copy_advance_soon(copy);

    if (update->state == LEG_ACTIVE) {
        report->state = REPORT_SWEEPING;
        if (update->next.ranges)
            begin_sweep(report);
        return;
    }
    /*
     * The leg is under way only if the file could not be written.
     * It is shown once it has stopped.
     */
    report->state = REPORT_ENDED;
    copy->state = COPY_STOPPING;
}

/* Between sweeps, a leg can no longer be sent back to the bytes that a faulty Copy carried. */
static bool must_start_over(struct report *report)
{
    struct copy *copy = report->copy;
    const struct verdicts *verdicts = &copy->engine->verdicts;

    add_trust(&report->earlier_trust, &report->leg.trust);
    report->leg.trust.count = 0;

    const struct reliance *broken = trust_broken(&report->earlier_trust, verdicts);
    if (!broken)
        return false;
    distrust_announce(copy, copy->legs[0], verdicts_find(verdicts, broken->shape_id));
    report->earlier_trust.count = 0;
    return true;
}

static void start_update(struct report *report, enum report_state state)
{
    struct report_update *update = &report->update;

    assert(report->state == REPORT_SWEEPING || state == REPORT_LOADING);
    report->state = state;
    *update = (struct report_update){
        .leg = report->leg,
        .notes = areas_take_before(&report->notes, report->leg.flushed.position),
        .lowest = report->lowest,
        .progress = report->shown->flushed};
    report->lowest = report->leg.flushed.position;
    update->starts_over = state != REPORT_SAVING && must_start_over(report);
    /* The writer may free the ranges of a sweep that is over. */
    if (state == REPORT_TURNING)
        report->copy->spec.ranges = report->spec.ranges;
    loop_offload(report->copy->engine->loop, &report->work);
}

struct report *report_create(struct copy *copy, struct leg_status *shown)
{
    struct report *report = xcalloc(1, sizeof(*report));

    *report = (struct report){.copy = copy,
                              .spec = copy->spec,
                              .writer = writer_for(&copy->spec),
                              .work = {.run = run_update, .done = finish_update},
                              .shown = shown,
                              .earlier_trust = shown->trust,
                              .filed_trust = shown->trust};
    report->own = report->writer->create(&report->spec);
    copy->legs[0] = leg_create(copy, 0, &report->leg);
    start_update(report, REPORT_LOADING);
    return report;
}

void report_free(struct report *report)
{
    report->writer->free(report->own);
    areas_free(&report->notes);
    free(report);
}

bool report_holds_leg(const struct report *report)
{
    return report->state == REPORT_LOADING || report->state == REPORT_TURNING;
}

bool report_is_busy(const struct report *report)
{
    return report_holds_leg(report) || report->state == REPORT_SAVING;
}

const struct sweep *report_sweep(const struct report *report)
{
    return &report->sweep;
}

/* The owner sees the leg as it is, but for its state and progress, which are the file's. */
static void show(struct report *report)
{
    struct leg_status *shown = report->shown;
    struct leg_progress flushed = shown->flushed;
    const struct leg_progress *now = &report->leg.written, *then = &report->saved;
    bool has_ended = report->state == REPORT_ENDED && leg_has_ended(report->copy->legs[0]);
    size_t trusted = shown->trust.count;

    *shown = report->leg;
    add_trust(&shown->trust, &report->earlier_trust);
    add_trust(&shown->trust, &report->filed_trust);
    /* The journal should know of a shape before the file counts what it carried. */
    report->copy->needs_saving |= shown->trust.count > trusted;
    shown->state = has_ended ? report->update.state : LEG_ACTIVE;
    shown->written = shown->flushed = flushed;
    if (has_ended)
        shown->error = report->update.error;
    if (report->state == REPORT_ENDED || now->position <= then->position || report->sweep.verifies)
        return;
    shown->written.position =
        MIN(flushed.position + now->position - then->position, report->spec.ranges->total);
    shown->written.bytes_device += now->bytes_device - MIN(then->bytes_device, now->bytes_device);
    shown->written.bytes_host += now->bytes_host - MIN(then->bytes_host, now->bytes_host);
}

void report_advance(struct report *report)
{
    uint64_t position = report->leg.flushed.position;

    report->lowest = MIN(report->lowest, position);
    if (report->state == REPORT_SWEEPING && report->leg.state != LEG_ACTIVE)
        start_update(report, REPORT_TURNING);
    else if (report->state == REPORT_SWEEPING &&
             (position > report->saved.position || report->lowest < report->saved.position))
        start_update(report, REPORT_SAVING);
    show(report);
}

void report_note(struct report *report, uint64_t position, uint64_t length, char mark)
{
    areas_set(&report->notes, position, position + length, mark);
}

void report_judge(struct report *report, struct piece *piece, uint64_t position, bool is_plain_read)
{
    /* Pieces that were in flight before the last leap say nothing of the place after it. */
    bool is_news = report->sweep.leaps && position >= report->leapt_to && !report->leap_due;

    if (!piece->failure.status && is_news)
        report->last_leap = 0;
    if (!report->sweep.failure_mark || !failure_is_unreadable(&piece->failure, report->spec.source))
        return;
    report_note(report, position, piece->length,
                is_plain_read ? report->sweep.failure_mark : MAP_UNTRIED);
    piece->failure.status = 0;
    piece->made = (struct leg_progress){0};
    if (is_plain_read && is_news)
        report->leap_due = MIN(MAX(2 * report->last_leap, FIRST_LEAP), LONGEST_LEAP);
}

uint64_t report_leap_due(const struct report *report)
{
    return report->leap_due;
}

void report_leapt(struct report *report, uint64_t position, uint64_t length)
{
    report_note(report, position, length, MAP_UNTRIED);
    report->last_leap = report->leap_due;
    report->leap_due = 0;
    report->leapt_to = position + length;
}

struct report_check {
    struct copy_spec spec;
    void *own;
    struct report_update update;
    struct work work;
    void (*done)(void *context, const struct error *error);
    void *context;
};

static void run_check(struct work *work)
{
    struct report_check *check = container_of(work, struct report_check, work);

    load(&check->spec, check->own, &check->update);
    writer_for(&check->spec)->free(check->own);
}

static void finish_check(struct work *work)
{
    struct report_check *check = container_of(work, struct report_check, work);
    const struct report_update *update = &check->update;

    if (update->has_unnamed_trust)
        warning_raise(check->spec.warnings, "unnamed-map",
                      "the map %s does not name its ends, so it is taken on trust that %s already "
                      "holds %" PRIu64 " bytes of the source; --verify checks that",
                      check->spec.report->name, check->spec.destinations[0]->name,
                      update->progress.bytes_trusted);
    check->done(check->context, update->error.code ? &update->error : NULL);
    free(check);
}

void report_check(const struct copy_spec *spec,
                  void (*done)(void *context, const struct error *error), void *context)
{
    struct report_check *check = xcalloc(1, sizeof(*check));

    *check = (struct report_check){.spec = *spec,
                                   .work = {.run = run_check, .done = finish_check},
                                   .done = done,
                                   .context = context};
    check->own = writer_for(spec)->create(&check->spec);
    loop_offload(spec->report->engine->loop, &check->work);
}
