#include "pack.h"

/* Appends `span` in parts of at most `range_bytes`; the first may continue the last entry. */
static size_t append(struct range *out, size_t count, struct range span, uint64_t range_bytes)
{
    while (span.length > 0) {
        struct range *last = count ? &out[count - 1] : NULL;

        if (!last || last->length == range_bytes || last->source + last->length != span.source) {
            last = &out[count++];
            *last = (struct range){span.source, span.destination, 0};
        }

        uint64_t part = MIN(span.length, range_bytes - last->length);
        last->length += part;
        span = (struct range){span.source + part, span.destination + part, span.length - part};
    }
    return count;
}

size_t pack_ranges(const struct ranges *ranges, uint64_t position, const struct pack_limits *limits,
                   bool from_relay, struct range *out)
{
    uint64_t into, packed = 0;
    size_t count = 0;

    for (size_t i = ranges_locate(ranges, position, &into); i < ranges->count; i++, into = 0) {
        const struct range *range = &ranges->items[i];
        uint64_t destination = range->destination + into, left = range->length - into;
        uint64_t room = (limits->ranges - count) * limits->range_bytes;

        if (count && destination != out[0].destination + packed)
            break;
        if (count && from_relay)
            room += limits->range_bytes - out[count - 1].length;

        uint64_t length =
            align_down(MIN(left, MIN(room, limits->total_bytes - packed)), limits->grain);
        struct range span = {from_relay ? destination : range->source + into, destination, length};
        count = append(out, count, span, limits->range_bytes);
        packed += length;
        if (length < left)
            break;
    }
    return count;
}
