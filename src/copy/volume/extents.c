/* From the offsets of a job to those of the namespaces beneath its ends. */
#include "reachd/nvme/identify.h"
#include "volume_end.h"

/* Where the bytes from one offset on lie, for as long as they lie side by side. */
struct place {
    struct end *end;
    uint64_t offset, length;
    const char *obstacle;
};

static struct place locate(const struct end *end, uint64_t offset)
{
    if (!end->volume)
        return (struct place){(struct end *)end, offset, UINT64_MAX, NULL};
    if (end->volume->obstacle)
        return (struct place){.length = UINT64_MAX, .obstacle = end->volume->obstacle};

    const struct volume_end *volume = volume_of(end);
    const struct layout *layout = &volume->lease.reading.layout;
    struct layout_extent extent = layout_locate(layout, offset);
    struct place place = {NULL, extent.offset, extent.length, extent.obstacle};
    if (place.obstacle)
        return place;

    const struct physical_volume *physical = &layout->physicals[extent.physical];
    place.end = beneath_find(&volume->beneath, physical->device);
    if (!place.end)
        place.obstacle = "the volume lies on a device that is not an NVMe namespace, or on one "
                         "that the daemon does not reach through the kernel";
    else if (end->destination && (extent.read_only || place.end->ns->write_protected))
        place.obstacle = "the volume lies on a device that is read-only";
    return place;
}

static bool is_aligned(const struct place *place)
{
    return (place->end->base + place->offset) % place->end->format.block_size == 0;
}

/* Linux fills in and checks a volume's metadata. A Copy can only carry it over as it is. */
static const char *find_mismatch(const struct place *from, const struct place *to, uint32_t grain)
{
    const struct block_format *a = &from->end->format, *b = &to->end->format;

    if ((a->metadata_size || b->metadata_size) && !block_format_equal(a, b))
        return "the namespaces beneath differ in their metadata or protection information";
    if (!is_aligned(from) || !is_aligned(to) || grain % a->block_size || grain % b->block_size ||
        MIN(from->length, to->length) < grain)
        return "a segment of the volume begins or ends inside a block of the copy";
    return NULL;
}

struct extent_pair extent_pair_at(const struct end_pair *ends, struct range span)
{
    struct place from = locate(ends->from, span.source), to = locate(ends->to, span.destination);
    uint64_t whole = MAX(align_down(MIN(from.length, to.length), ends->grain), ends->grain);
    struct extent_pair pair = {.length = MIN(whole, span.length),
                               .obstacle = to.obstacle ? to.obstacle : from.obstacle,
                               .from = from.end,
                               .to = to.end,
                               .from_offset = from.offset,
                               .to_offset = to.offset};

    if (!pair.obstacle)
        pair.obstacle = find_mismatch(&from, &to, ends->grain);
    return pair;
}

static struct layout_pattern find_pattern(const struct end *end, uint64_t offset)
{
    if (!end->volume || end->volume->obstacle)
        return (struct layout_pattern){1, UINT64_MAX};
    return layout_find_pattern(&volume_of(end)->lease.reading.layout, offset);
}

static struct range skip(struct range span, uint64_t length)
{
    return (struct range){span.source + length, span.destination + length, span.length - length};
}

/* Visits all of `span`, on behalf of `repeats` times as many. */
static void visit_row(const struct end_pair *ends, struct range span, uint64_t repeats,
                      extent_visitor *visit, void *context)
{
    while (span.length > 0) {
        struct extent_pair pair = extent_pair_at(ends, span);

        visit(context, &pair, pair.length * repeats);
        span = skip(span, pair.length);
    }
}

void extent_pairs_visit(const struct end_pair *ends, struct range span, extent_visitor *visit,
                        void *context)
{
    while (span.length > 0) {
        struct layout_pattern pattern =
            layout_join_patterns(layout_join_patterns(find_pattern(ends->from, span.source),
                                                      find_pattern(ends->to, span.destination)),
                                 (struct layout_pattern){ends->grain, span.length});
        uint64_t first = extent_pair_at(ends, span).length;
        bool repeats = pattern.length >= pattern.period && pattern.length > first;
        struct range row = {span.source, span.destination, repeats ? pattern.period : first};
        uint64_t rows = repeats ? pattern.length / pattern.period : 1;

        visit_row(ends, row, rows, visit, context);
        span = skip(span, row.length * rows);
    }
}
