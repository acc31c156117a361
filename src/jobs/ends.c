#include "ends.h"

#include "reachd/copy/report.h"

#include <fcntl.h>
#include <stdlib.h>

static void end_opened(void *context, struct end *end, const struct error *error)
{
    struct end_slot *slot = context;
    struct live_job *live = slot->live;

    live->ends[slot - live->slots] = end;
    live_finish_operation(live, error);
}

static void open_report(struct live_job *live)
{
    struct end_slot *slot = &live->slots[live_report_index(live)];
    struct end_request request = {
        .fd = slot->fd, .name = live->record->job.report, .destination = true};

    slot->fd = -1;
    live->pending++;
    end_open(live->jobs->engine, &request, end_opened, slot);
}

void ends_open(struct live_job *live, const struct namespace_window *windows)
{
    if (live->record->job.report)
        open_report(live);
    for (size_t i = 0; i <= live_leg_count(live); i++) {
        const struct stored_end *stored = &live->record->ends[i];
        struct end_request request = {.fd = live->slots[i].fd,
                                      .name = stored->name,
                                      .destination = i > 0 && !live->record->job.options.compare,
                                      .may_stream = live->record->job.options.stream != STREAM_NONE,
                                      .exports = live->record->job.options.exports,
                                      .shortcut = i == 0 ? live->shortcut : NULL,
                                      .warnings = &live->warnings};

        if (!stored->passed)
            request.window = windows[i];
        live->slots[i].fd = -1;
        live->pending++;
        end_open(live->jobs->engine, &request, end_opened, &live->slots[i]);
    }
}

static void record_footprint(struct live_job *live, struct stored_end *stored,
                             const struct footprint *footprint)
{
    char *text = footprint->count > 1 ? footprint_format(footprint) : NULL;

    live_set_text(live, &stored->footprint, text);
    free(text);
}

void ends_record(struct live_job *live)
{
    for (size_t i = 0; i <= live_leg_count(live); i++) {
        struct stored_end *stored = &live->record->ends[i];
        const struct end *end = live->ends[i];

        if (!stored->passed)
            live_set_text(live, &stored->name, end->name);
        live_set_text(live, &stored->identity, end->identity);
        live_set_text(live, &stored->fingerprint, end->fingerprint);
        stored->base = end->base;
        record_footprint(live, stored, &end->footprint);
    }
    order_read_ends(&live->order);
    live->spec = (struct copy_spec){
        .source = live->ends[0],
        .destinations = live->ends + 1,
        .destination_count = live_leg_count(live),
        .ranges = &live->ranges,
        .report = live->ends[live_report_index(live)],
        .to_end = live->record->to_end,
        .edits = &live->record->edits,
        .verify = live->record->job.verify,
        .warnings = &live->warnings,
    };
    job_options_apply(&live->record->job.options, &live->spec);
}

void ends_record_source(struct live_job *live)
{
    struct stored_end *stored = &live->record->ends[0];
    const char *fingerprint = live->ends[0]->fingerprint;

    if (!fingerprint || strcmp(fingerprint, stored->fingerprint) == 0)
        return;
    live_set_text(live, &stored->fingerprint, fingerprint);
    live->record->reopened = true;
}

static void end_claimed(void *context, struct end *end, const struct error *error)
{
    (void)end;
    live_finish_operation(context, error);
}

/* A destination that is done may still relay, unless it has been handed back to the user. */
static bool needs_claim(const struct live_job *live, size_t leg)
{
    const struct stored_end *stored = record_leg(live->record, leg);

    return live_wants_leg(live, leg) || (stored->state == LEG_DONE && !stored->lapsed);
}

static void report_checked(void *context, const struct error *error)
{
    live_finish_operation(context, error);
}

void ends_claim(struct live_job *live)
{
    if (live->spec.report) {
        live->pending++;
        report_check(&live->spec, report_checked, live);
    }
    for (size_t i = 0; i <= live_leg_count(live); i++) {
        if (i > 0 && !needs_claim(live, i - 1))
            continue;
        live->pending++;
        end_claim(live->ends[i], live->record->job.options.allow_mounted, end_claimed, live);
    }
}

static void end_released(void *context)
{
    live_finish_operation(context, NULL);
}

void ends_release(struct live_job *live)
{
    for (size_t i = 0; i <= live_report_index(live); i++) {
        jobs_drop_file(live->jobs, live->slots[i].fd);
        live->slots[i].fd = -1;
        if (!live->ends[i])
            continue;
        live->pending++;
        end_close(live->ends[i], end_released, live);
        live->ends[i] = NULL;
    }
    live->claimed = false;
}

static void take_file(struct end_slot *slot, const char *name, bool writes,
                      const struct named_end *files, size_t count)
{
    for (size_t i = 0; i < count && slot->fd < 0; i++) {
        bool can_write = (fcntl(files[i].fd, F_GETFL) & O_ACCMODE) != O_RDONLY;

        if (strcmp(files[i].name, name) == 0 && (can_write || !writes))
            slot->fd = fcntl(files[i].fd, F_DUPFD_CLOEXEC, 0);
    }
}

void ends_take_files(struct live_job *live, const struct named_end *files, size_t count)
{
    const struct record *record = live->record;

    for (size_t i = 0; i <= live_leg_count(live); i++) {
        if (record->ends[i].passed)
            take_file(&live->slots[i], record->ends[i].name, i > 0 && !record->job.options.compare,
                      files, count);
    }
    if (record->job.report)
        take_file(&live->slots[live_report_index(live)], record->job.report, true, files, count);
}
