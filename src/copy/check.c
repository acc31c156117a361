/* What can be refused before any I/O. */
#include "check_edits.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define LARGEST_BLOCK (64 * KIB)

static const char *command_set_name(unsigned identifier)
{
    static const char *const names[] = {"NVM", "key-value", "zoned", "subsystem local memory",
                                        "computational programs"};

    return identifier < ARRAY_SIZE(names) ? names[identifier] : "unknown";
}

int end_check_format(const struct end *end, struct error *error)
{
    const struct block_format *format = &end->format;
    unsigned tuple_size = format->guard == GUARD_16 ? 8 : 16;

    if (format->command_set != 0)
        return error_set(error, ENOTSUP, "%s uses command set %02Xh (%s), which is not supported",
                         end->name, format->command_set, command_set_name(format->command_set));
    if (format->block_size == 0 || format->block_size > LARGEST_BLOCK)
        return error_set(error, ENOTSUP,
                         "%s has a block size of %" PRIu32 ", which is not supported", end->name,
                         format->block_size);
    if (!format->protection_type)
        return 0;
    if (format->storage_tag_bits || (format->guard != GUARD_16 && format->guard != GUARD_64))
        return error_set(error, ENOTSUP,
                         "%s has protection information with storage tags, which is not supported",
                         end->name);
    if (format->protection_type > 3 || format->metadata_size < tuple_size)
        return error_set(error, ENOTSUP, "%s reports protection information that is not valid",
                         end->name);
    return 0;
}

struct format_text {
    char text[160];
};

static struct format_text describe_format(const struct block_format *format)
{
    struct format_text out = {"no metadata"};
    char protection[80] = "no protection information";

    if (!format->metadata_size)
        return out;
    if (format->protection_type)
        snprintf(protection, sizeof(protection),
                 "type %u protection information (%u-bit guard, %s in the metadata)",
                 format->protection_type, format->guard == GUARD_64 ? 64 : 16,
                 format->protection_first ? "first" : "last");
    snprintf(out.text, sizeof(out.text),
             "%" PRIu32 "-byte blocks with %u bytes of %s metadata and %s", format->block_size,
             format->metadata_size, format->metadata_inline ? "inline" : "separate", protection);
    return out;
}

/* Data alone fits any block size. Metadata is carried only between blocks that are alike. */
static bool formats_match(const struct block_format *a, const struct block_format *b)
{
    if (!a->metadata_size || !b->metadata_size)
        return a->metadata_size == b->metadata_size;
    return a->block_size == b->block_size && a->metadata_size == b->metadata_size &&
           a->metadata_inline == b->metadata_inline && a->protection_type == b->protection_type &&
           (!a->protection_type ||
            (a->guard == b->guard && a->protection_first == b->protection_first));
}

static int check_destination(const struct copy_spec *spec, const struct end *end,
                             struct error *error)
{
    const struct block_format *from = &spec->source->format, *to = &end->format;
    int result = end_check_format(end, error);

    if (result < 0)
        return result;
    if (!formats_match(from, to))
        return error_set(error, ENOTSUP, "the formats do not match: %s has %s, but %s has %s",
                         spec->source->name, describe_format(from).text, end->name,
                         describe_format(to).text);
    if (spec->compare)
        return 0;
    if (end->ns && end->ns->write_protected)
        return error_set(error, EROFS, "the destination %s is read-only: it is write protected",
                         end->name);
    if (!end_can(end, END_GROWS) && spec->ranges->destination_end > end->size)
        return error_set(error, EINVAL,
                         "the destination %s is too small: the copy would end at byte %" PRIu64
                         ", past its end at %" PRIu64,
                         end->name, spec->ranges->destination_end, end->size);
    return 0;
}

static int check_multiple(const char *what, uint64_t value, const struct end *end,
                          struct error *error)
{
    if ((value & (end->format.block_size - 1)) == 0)
        return 0;
    return error_set(error, EINVAL,
                     "the %s %" PRIu64 " is not aligned: it must be a multiple of %" PRIu32
                     ", the block size of %s",
                     what, value, end->format.block_size, end->name);
}

static const struct end *coarsest_destination(const struct copy_spec *spec)
{
    const struct end *coarsest = spec->destinations[0];

    for (size_t i = 1; i < spec->destination_count; i++) {
        if (spec->destinations[i]->format.block_size > coarsest->format.block_size)
            coarsest = spec->destinations[i];
    }
    return coarsest;
}

/* Only the end of a source file may fall inside a block. */
static int check_alignment(const struct copy_spec *spec, struct error *error)
{
    const struct end *source = spec->source, *destination = coarsest_destination(spec);

    for (size_t i = 0; i < spec->ranges->count; i++) {
        const struct range *range = &spec->ranges->items[i];
        bool ends_file =
            end_can(source, END_HAS_TAIL) && range->source + range->length == source->size;

        if (check_multiple("source offset", range->source, source, error) < 0 ||
            check_multiple("destination offset", range->destination, destination, error) < 0 ||
            check_multiple("length", range->length, source, error) < 0 ||
            (!ends_file && check_multiple("length", range->length, destination, error) < 0))
            return -EINVAL;
    }
    return 0;
}

static struct footprint_use written_to(const struct copy_spec *spec, size_t index,
                                       struct whole_range *room)
{
    uint64_t extent = spec->edits ? edits_extent(spec->edits, index) : 0;

    return (struct footprint_use){&spec->destinations[index]->footprint,
                                  edits_widen(room, spec->ranges, extent)};
}

static int refuse_source_overlap(const struct end *source, const struct end *destination,
                                 struct error *error)
{
    if (strcmp(source->identity, destination->identity) == 0)
        return error_set(error, EINVAL, "the source and destination ranges overlap within %s",
                         destination->name);
    return error_set(error, EINVAL,
                     "the source %s and the destination %s overlap: one lies on the other, or both "
                     "on the same bytes, so the copy would change what it reads",
                     source->name, destination->name);
}

static int check_overlap(const struct copy_spec *spec, size_t index, struct error *error)
{
    const struct end *end = spec->destinations[index];
    struct whole_range own, other;
    struct footprint_use written = written_to(spec, index, &own);

    if (footprints_meet(written, (struct footprint_use){&spec->source->footprint, spec->ranges},
                        true))
        return refuse_source_overlap(spec->source, end, error);
    for (size_t i = 0; i < index; i++) {
        if (footprints_meet(written, written_to(spec, i, &other), false))
            return error_set(error, EINVAL, "two destinations overlap: %s and %s",
                             spec->destinations[i]->name, end->name);
    }
    return 0;
}

static bool lies_on(const struct end *end, const struct end *file)
{
    struct range all = {.length = INT64_MAX};
    struct ranges whole = {.items = &all,
                           .count = 1,
                           .total = INT64_MAX,
                           .source_end = INT64_MAX,
                           .destination_end = INT64_MAX};

    return footprints_meet((struct footprint_use){&file->footprint, &whole},
                           (struct footprint_use){&end->footprint, &whole}, false);
}

static int check_report(const struct copy_spec *spec, struct error *error)
{
    const struct end *report = spec->report, *ends[] = {spec->source, spec->destinations[0]};

    if (!end_can(report, END_GROWS))
        return error_set(error, EINVAL, "%s cannot hold the report: it is not a regular file",
                         report->name);
    for (size_t i = 0; i < ARRAY_SIZE(ends); i++) {
        if (lies_on(ends[i], report))
            return error_set(error, EINVAL,
                             "%s cannot hold the report, since writing it would change %s",
                             report->name, ends[i]->name);
    }
    return 0;
}

int copy_check(const struct copy_spec *spec, struct error *error)
{
    int result = end_check_format(spec->source, error);

    if (result < 0)
        return result;
    if (spec->ranges->source_end > spec->source->size)
        return error_set(error, EINVAL,
                         "the range ends at byte %" PRIu64
                         ", past the end of the source %s at %" PRIu64,
                         spec->ranges->source_end, spec->source->name, spec->source->size);
    for (size_t i = 0; i < spec->destination_count && result == 0; i++)
        result = check_destination(spec, spec->destinations[i], error);
    if (result == 0)
        result = check_alignment(spec, error) ?: check_edits(spec, error);
    for (size_t i = 0; i < spec->destination_count && result == 0 && !spec->compare; i++)
        result = check_overlap(spec, i, error);
    if (result == 0 && spec->report)
        result = check_report(spec, error);
    return result;
}

uint32_t copy_grain(const struct copy_spec *spec)
{
    return MAX(spec->source->format.block_size, coarsest_destination(spec)->format.block_size);
}
