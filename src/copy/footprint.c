#include "reachd/copy/footprint.h"

#include "reachd/base/digest.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define PLACE_FIELDS 6
#define PLACE_TEXT_SIZE (PLACE_FIELDS * sizeof("ffffffffffffffff"))

static bool place_equal(const struct footprint_place *a, const struct footprint_place *b)
{
    return a->store == b->store && a->offset == b->offset && a->length == b->length &&
           a->start == b->start && a->fit == b->fit && a->mapped == b->mapped;
}

static void add_place(struct footprint *footprint, const struct footprint_place *place)
{
    for (size_t i = 0; i < footprint->count; i++) {
        if (place_equal(&footprint->places[i], place))
            return;
    }
    footprint->places = xreallocarray(footprint->places, footprint->count + 1, sizeof(*place));
    footprint->places[footprint->count++] = *place;
}

void footprint_add(struct footprint *footprint, const char *identity, struct footprint_place place)
{
    place.store = digest_text(0, identity);
    add_place(footprint, &place);
}

void footprint_free(struct footprint *footprint)
{
    free(footprint->places);
    *footprint = (struct footprint){0};
}

bool footprint_lies_on(const struct footprint *footprint, const struct footprint *other)
{
    for (size_t i = 0; i < footprint->count && other->count; i++) {
        if (footprint->places[i].store == other->places[0].store)
            return true;
    }
    return false;
}

/* The part of the job that falls between two offsets of the place's store. */
static struct ranges_window window_on(struct footprint_use use, const struct footprint_place *place,
                                      uint64_t from, uint64_t to)
{
    return (struct ranges_window){use.ranges, place->start + (from - place->offset), to - from};
}

static bool places_meet(struct footprint_use written, const struct footprint_place *a,
                        struct footprint_use other, const struct footprint_place *b,
                        bool other_is_source)
{
    uint64_t from = MAX(a->offset, b->offset);
    uint64_t to = MIN(a->offset + a->length, b->offset + b->length);

    if (a->store != b->store || from >= to)
        return false;
    if (a->fit == FIT_EXACT && b->fit == FIT_EXACT)
        return ranges_overlap(window_on(written, a, from, to), window_on(other, b, from, to),
                              other_is_source);
    /* Mappings that share a device were given different parts of it, as during a pvmove. */
    if (a->fit == FIT_EXACT)
        return !(b->fit == FIT_UNKNOWN && a->mapped) &&
               ranges_touch(window_on(written, a, from, to), false);
    return b->fit == FIT_EXACT && !(a->fit == FIT_UNKNOWN && b->mapped) &&
           ranges_touch(window_on(other, b, from, to), other_is_source);
}

bool footprints_meet(struct footprint_use written, struct footprint_use other, bool other_is_source)
{
    for (size_t i = 0; i < written.footprint->count; i++) {
        for (size_t j = 0; j < other.footprint->count; j++) {
            if (places_meet(written, &written.footprint->places[i], other,
                            &other.footprint->places[j], other_is_source))
                return true;
        }
    }
    return false;
}

char *footprint_format(const struct footprint *footprint)
{
    char *text = xcalloc(footprint->count + 1, PLACE_TEXT_SIZE), *next = text;

    for (size_t i = 0; i < footprint->count; i++) {
        const struct footprint_place *place = &footprint->places[i];

        next += snprintf(next, PLACE_TEXT_SIZE,
                         "%" PRIx64 " %" PRIx64 " %" PRIx64 " %" PRIx64 " %x %x;", place->store,
                         place->offset, place->length, place->start, place->fit, place->mapped);
    }
    return text;
}

static bool parse_place(const char **text, struct footprint_place *out)
{
    uint64_t fields[PLACE_FIELDS];

    for (size_t i = 0; i < PLACE_FIELDS; i++) {
        char *end;

        fields[i] = strtoull(*text, &end, 16);
        if (end == *text || *end != (i + 1 < PLACE_FIELDS ? ' ' : ';'))
            return false;
        *text = end + 1;
    }
    *out = (struct footprint_place){.store = fields[0],
                                    .offset = fields[1],
                                    .length = fields[2],
                                    .start = fields[3],
                                    .fit = (enum place_fit)MIN(fields[4], FIT_UNKNOWN),
                                    .mapped = fields[5]};
    return true;
}

void footprint_parse(struct footprint *footprint, const char *text)
{
    for (struct footprint_place place; parse_place(&text, &place);)
        add_place(footprint, &place);
}
