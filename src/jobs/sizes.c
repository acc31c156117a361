#include "sizes.h"

#include "reachd/copy/measure.h"
#include "reachd/copy/stream.h"

#include <errno.h>
#include <inttypes.h>

bool sizes_are_open(const struct live_job *live)
{
    const struct record *record = live->record;
    uint64_t source_end =
        live->ranges.count ? live->ranges.source_end : record->range.source + record->range.length;

    if (end_can(live->ends[0], END_STREAM))
        return false;
    return record->job.started_at <= 0 && (record->to_end || source_end > live->ends[0]->size);
}

/* A stream of unknown length counts as filling the smallest destination. */
static uint64_t expect_stream(const struct live_job *live)
{
    const struct range *range = &live->record->range;
    uint64_t length = STREAM_MAX_BYTES;

    if (!live->record->to_end)
        return live->ranges.count ? live->ranges.source_end : range->source + range->length;
    for (size_t i = 1; i <= live_leg_count(live); i++) {
        const struct end *end = live->ends[i];

        if (!end_can(end, END_GROWS))
            length = MIN(length, end->size - MIN(range->destination, end->size));
    }
    /* With no room at all, the checks will say which destination is too small. */
    return range->source + MAX(length, 1);
}

uint64_t sizes_expect(const struct live_job *live)
{
    const struct end *source = live->ends[0];

    if (end_can(source, END_STREAM))
        return expect_stream(live);
    if (!end_can(source, END_GROWS) || !sizes_are_open(live))
        return source->size;
    return order_expect_size(&live->jobs->order, &live->order, source->size);
}

static void measured(void *live)
{
    live_finish_operation(live, NULL);
}

void sizes_measure(struct live_job *live)
{
    live->pending += end_measure(live->ends[0], measured, live);
}

uint64_t sizes_asked(const struct live_job *live, uint64_t source_size)
{
    const struct range *range = &live->record->range;

    if (record_is_open_ended(live->record))
        return source_size - MIN(range->source, source_size);
    return live->ranges.count ? live->ranges.total : range->length;
}

/* Those that wait for the job may no longer have to, and it may have to wait for others. */
static int set_single_range(struct live_job *live, struct range range, struct error *error)
{
    struct ranges ranges = {.items = xcalloc(1, sizeof(range)), .count = 1};

    ranges.items[0] = range;
    if (ranges_prepare(&ranges, error) < 0) {
        ranges_free(&ranges);
        return -EINVAL;
    }
    if (ranges.total > live->ranges.total)
        order_note_growth(&live->order);
    live_wake_blocked(live);
    ranges_free(&live->ranges);
    live->ranges = ranges;
    return 0;
}

static int check_copy(struct live_job *live, uint64_t source_size, struct error *error)
{
    struct end expected = *live->ends[0];
    struct copy_spec spec = live->spec;

    expected.size = source_size;
    spec.source = &expected;
    return copy_check(&spec, error);
}

int sizes_set(struct live_job *live, uint64_t source_size, struct error *error)
{
    struct record *record = live->record;
    struct range range = {record->range.source, record->range.destination,
                          sizes_asked(live, source_size)};

    /* A namespace of another command set has no size in blocks, which is not the cause. */
    if (end_check_format(live->ends[0], error) < 0)
        return -ENOTSUP;
    if (!range.length)
        return error_set(error, EINVAL,
                         "there is nothing to copy: the source offset %" PRIu64
                         " is at or past the end of %s, which has %" PRIu64 " bytes",
                         range.source, live->ends[0]->name, source_size);
    if (range.length != live->ranges.total && set_single_range(live, range, error) < 0)
        return -EINVAL;
    if (live->ranges.total > INT64_MAX / live_leg_count(live))
        return error_set(error, EINVAL, "the job would write more than 2^63 bytes");
    record->range = live->ranges.items[0];
    record->job.range_count = live->ranges.count;
    record->job.length =
        record->to_end && end_can(live->ends[0], END_STREAM) ? 0 : live->ranges.total;
    return check_copy(live, source_size, error);
}
