#include "reachd/copy/trust.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static size_t index_of(const struct trust *trust, uint64_t shape_id)
{
    size_t index = 0;

    while (index < trust->count && trust->shapes[index].shape_id != shape_id)
        index++;
    return index;
}

bool trust_add(struct trust *trust, struct reliance reliance)
{
    size_t index = index_of(trust, reliance.shape_id);

    if (index == TRUST_MAX_SHAPES)
        return false;
    if (index == trust->count)
        trust->shapes[trust->count++] = reliance;

    struct reliance *own = &trust->shapes[index];
    own->mismatches = MIN(own->mismatches, reliance.mismatches);
    own->from = MIN(own->from, reliance.from);
    return true;
}

bool trust_holds(const struct trust *trust, uint64_t shape_id)
{
    return index_of(trust, shape_id) < trust->count;
}

const struct reliance *trust_broken(const struct trust *trust, const struct verdicts *verdicts)
{
    const struct reliance *earliest = NULL;

    for (size_t i = 0; i < trust->count; i++) {
        const struct reliance *reliance = &trust->shapes[i];
        const struct shape *shape = verdicts_find(verdicts, reliance->shape_id);

        if (shape && shape->mismatches != reliance->mismatches &&
            (!earliest || reliance->from < earliest->from))
            earliest = reliance;
    }
    return earliest;
}

void trust_cut(struct trust *trust, uint64_t position)
{
    size_t kept = 0;

    for (size_t i = 0; i < trust->count; i++) {
        if (trust->shapes[i].from < position)
            trust->shapes[kept++] = trust->shapes[i];
    }
    trust->count = kept;
}

/* Three hexadecimal numbers for each shape, each followed by a blank. */
void trust_format(const struct trust *trust, char text[TRUST_TEXT_SIZE])
{
    size_t length = 0;

    text[0] = '\0';
    for (size_t i = 0; i < trust->count; i++) {
        const struct reliance *reliance = &trust->shapes[i];

        length += (size_t)snprintf(text + length, TRUST_TEXT_SIZE - length,
                                   "%" PRIx64 " %" PRIx32 " %" PRIx64 " ", reliance->shape_id,
                                   reliance->mismatches, reliance->from);
    }
}

static bool parse_number(const char **text, uint64_t *out)
{
    const char *start = *text;
    char *end;

    *out = strtoull(start, &end, 16);
    *text = end;
    return end != start;
}

void trust_parse(const char *text, struct trust *trust)
{
    uint64_t id, mismatches, from;

    trust->count = 0;
    while (text && parse_number(&text, &id) && parse_number(&text, &mismatches) &&
           parse_number(&text, &from))
        trust_add(trust, (struct reliance){id, (uint32_t)mismatches, from});
}

uint64_t trust_earliest(const struct trust *trust)
{
    uint64_t position = UINT64_MAX;

    for (size_t i = 0; i < trust->count; i++)
        position = MIN(position, trust->shapes[i].from);
    return position;
}
