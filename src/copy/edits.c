#include "reachd/copy/edits.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Little-endian. The data follows, if the kind has any. */
struct header {
    uint64_t kind, destination, offset, length;
};

static bool has_data(uint64_t kind)
{
    return kind == EDIT_WRITE || kind == EDIT_HOLD;
}

void edits_add(struct edits *edits, const struct edit *edit)
{
    struct header header = {htole64(edit->kind), htole64(edit->destination), htole64(edit->offset),
                            htole64(edit->length)};
    size_t data_size = has_data(edit->kind) ? edit->length : 0;

    edits->bytes = xreallocarray(edits->bytes, edits->size + sizeof(header) + data_size, 1);
    memcpy(edits->bytes + edits->size, &header, sizeof(header));
    if (data_size)
        memcpy(edits->bytes + edits->size + sizeof(header), edit->data, data_size);
    edits->size += sizeof(header) + data_size;
}

void edits_free(struct edits *edits)
{
    free(edits->bytes);
    *edits = (struct edits){0};
}

static struct header header_at(const struct edits *edits, size_t cursor)
{
    struct header wire;

    memcpy(&wire, edits->bytes + cursor, sizeof(wire));
    return (struct header){le64toh(wire.kind), le64toh(wire.destination), le64toh(wire.offset),
                           le64toh(wire.length)};
}

/* What is wrong with the edit at `cursor`, or NULL. */
static const char *fault_at(const struct edits *edits, size_t cursor, size_t destination_count)
{
    size_t left = edits->size - cursor;

    if (left < sizeof(struct header))
        return "is cut short";

    struct header edit = header_at(edits, cursor);
    if (edit.kind < EDIT_WRITE || edit.kind > EDIT_HOLD)
        return "is of an unknown kind";
    if (edit.destination >= destination_count)
        return "is for a destination that the job does not have";
    if (!edit.length || edit.length > INT64_MAX || edit.offset > INT64_MAX - edit.length)
        return "is empty, or ends past 2^63 bytes";
    if (edit.kind != EDIT_SIZE && edit.length > EDIT_MAX_LENGTH)
        return "is longer than 8 MiB";
    if (edit.kind == EDIT_HOLD &&
        (cursor || edit.destination || edit.offset || edit.length > EDITS_MAX_HELD))
        return "may hold back only the first 256 KiB, and only as the first edit";
    return has_data(edit.kind) && edit.length > left - sizeof(edit) ? "is cut short" : NULL;
}

int edits_validate(const struct edits *edits, size_t destination_count, struct error *error)
{
    struct edit edit;

    for (size_t cursor = 0, number = 1; cursor < edits->size; number++) {
        const char *fault = fault_at(edits, cursor, destination_count);

        if (fault)
            return error_set(error, EINVAL, "edit %zu %s", number, fault);
        if (number > EDITS_MAX_COUNT)
            return error_set(error, EDQUOT, "a job has at most %d edits", EDITS_MAX_COUNT);
        edits_next(edits, &cursor, &edit);
    }
    return 0;
}

bool edits_next(const struct edits *edits, size_t *cursor, struct edit *out)
{
    if (*cursor >= edits->size)
        return false;

    struct header header = header_at(edits, *cursor);
    *cursor += sizeof(header);
    *out = (struct edit){(enum edit_kind)header.kind, header.destination, header.offset,
                         header.length, has_data(header.kind) ? edits->bytes + *cursor : NULL};
    *cursor += out->data ? out->length : 0;
    return true;
}

bool edits_find(const struct edits *edits, enum edit_kind kind, size_t destination,
                struct edit *out)
{
    for (size_t cursor = 0; edits_next(edits, &cursor, out);) {
        if (out->kind == kind && out->destination == destination)
            return true;
    }
    return false;
}

uint64_t edits_held(const struct edits *edits)
{
    struct edit first;

    return edits_next(edits, &(size_t){0}, &first) && first.kind == EDIT_HOLD ? first.length : 0;
}

uint64_t edits_extent(const struct edits *edits, size_t destination)
{
    struct edit size;

    return edits_find(edits, EDIT_SIZE, destination, &size) ? size.length : 0;
}

const struct ranges *edits_widen(struct whole_range *room, const struct ranges *ranges,
                                 uint64_t extent)
{
    uint64_t length = MAX(extent, ranges->destination_end);

    if (!extent)
        return ranges;
    room->range = (struct range){0, 0, length};
    room->ranges = (struct ranges){.items = &room->range,
                                   .count = 1,
                                   .total = length,
                                   .source_end = length,
                                   .destination_end = length};
    return &room->ranges;
}
