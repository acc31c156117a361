/* What the rest of the daemon asks about streams. */
#include "reachd/copy/stream.h"

#include "flow.h"

int streams_check(const struct copy_spec *spec, bool verify, struct error *error)
{
    const struct ranges *ranges = spec->ranges;

    /* These have to know the length, and a rescue comes back to what it could not read. */
    if (end_can(spec->source, END_STREAM) && (spec->compare || spec->report))
        return error_set(
            error, ENOTSUP,
            "%s is a stream, so it cannot be compared or rescued; save it to a file first",
            spec->source->name);
    if (end_can(spec->source, END_STREAM) && (ranges->count > 1 || ranges->source_start))
        return error_set(error, EINVAL,
                         "%s is a stream, so it takes neither a source offset nor a range list",
                         spec->source->name);
    for (size_t i = 0; i < spec->destination_count; i++) {
        const struct end *end = spec->destinations[i];

        if (!end_can(end, END_STREAM))
            continue;
        if (ranges->destination_end != ranges->total)
            return error_set(error, EINVAL,
                             "%s is a stream, so it must be written from offset 0 without a gap",
                             end->name);
        if (spec->report && !spec->compare)
            return error_set(error, ENOTSUP, "%s is a stream, but a rescue writes out of order",
                             end->name);
        if (verify || spec->compare || spec->skip_identical)
            return error_set(error, ENOTSUP, "%s is a stream, so it cannot be read back to compare",
                             end->name);
    }
    return 0;
}

uint64_t copy_final_length(const struct copy *copy)
{
    return !copy->flow || copy->flow->state == FLOW_SETTLED ? copy->total : 0;
}
