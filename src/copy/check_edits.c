#include "check_edits.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

static int check_size(const struct end *end, const struct edit *edit, struct error *error)
{
    bool fits = end->kind == END_FILE ? end_can(end, END_GROWS) || edit->length <= end->size
                                      : edit->length == end->size;

    if (fits)
        return 0;
    return error_set(error, EINVAL,
                     "the clone was planned for %" PRIu64 " bytes, but %s has %" PRIu64,
                     edit->length, end->name, end->size);
}

/* `extent` is the length of the destination's EDIT_SIZE. */
static int check_write(const struct end *end, uint64_t extent, const struct edit *edit,
                       struct error *error)
{
    if (!extent)
        return error_set(error, EINVAL, "the edits of %s do not begin with its size", end->name);
    if (end->format.metadata_size)
        return error_set(error, ENOTSUP, "%s has metadata, and cannot be edited", end->name);
    if (edit->offset + edit->length > extent)
        return error_set(error, EINVAL, "an edit lies outside %s", end->name);
    if ((edit->offset | edit->length) % end->format.block_size)
        return error_set(error, EINVAL, "an edit is not aligned to the blocks of %s", end->name);
    return 0;
}

static int check_hold(const struct copy_spec *spec, const struct edit *edit, struct error *error)
{
    const struct ranges *ranges = spec->ranges;

    if (spec->source->format.metadata_size || edit->length % copy_grain(spec) ||
        edit->length > ranges->total)
        return error_set(error, EINVAL, "only whole blocks without metadata can be held back");
    return 0;
}

static int check_truncation(const struct copy_spec *spec, struct error *error)
{
    for (size_t i = 0; i < spec->destination_count; i++) {
        const struct end *end = spec->destinations[i];

        if (end_can(end, END_GROWS) && strcmp(end->identity, spec->source->identity) == 0)
            return error_set(error, EINVAL, "--truncate would cut %s, which is the source",
                             end->name);
    }
    return 0;
}

int check_edits(const struct copy_spec *spec, struct error *error)
{
    const struct ranges *ranges = spec->ranges;
    uint64_t extents[COPY_MAX_DESTINATIONS] = {0};
    int result = spec->truncate ? check_truncation(spec, error) : 0;
    struct edit edit;

    if (result < 0 || !spec->edits || !spec->edits->size)
        return result;
    if (ranges->count != 1 || ranges->source_start || ranges->destination_start)
        return error_set(error, EINVAL, "a job with edits takes no offsets and no range list");
    for (size_t cursor = 0; result == 0 && edits_next(spec->edits, &cursor, &edit);) {
        const struct end *end = spec->destinations[edit.destination];
        uint64_t *extent = &extents[edit.destination];

        if (edit.kind == EDIT_HOLD) {
            result = check_hold(spec, &edit, error);
        } else if (edit.kind == EDIT_SIZE) {
            result = check_size(end, &edit, error);
            *extent = *extent ? *extent : edit.length;
        } else {
            result = check_write(end, *extent, &edit, error);
        }
    }
    return result;
}
