#include "reachd/copy/verdicts.h"

#include "reachd/base/digest.h"
#include "verdict_file.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#define for_each_shape(shape, copier)               \
    for (struct shape * (shape) = (copier)->shapes; \
         (shape) < (copier)->shapes + ARRAY_SIZE((copier)->shapes); (shape)++)

struct copier *verdicts_copier(struct verdicts *verdicts, const char *nqn, const char *firmware)
{
    struct copier *copier;

    SLIST_FOREACH(copier, &verdicts->copiers, entry)
    {
        if (strcmp(copier->nqn, nqn) == 0 && strcmp(copier->firmware, firmware) == 0)
            return copier;
    }
    copier = xcalloc(1, sizeof(*copier));
    copier->nqn = xstrdup(nqn);
    copier->firmware = xstrdup(firmware);
    for (size_t i = 0; i < ARRAY_SIZE(copier->shapes); i++) {
        copier->shapes[i] =
            (struct shape){.copier = copier,
                           .format = (uint8_t)(i / 2),
                           .several = i % 2,
                           .id = digest_number(digest_text(digest_text(0, nqn), firmware), i)};
    }
    SLIST_INSERT_HEAD(&verdicts->copiers, copier, entry);
    return copier;
}

struct shape *verdicts_find(const struct verdicts *verdicts, uint64_t id)
{
    struct copier *copier;

    SLIST_FOREACH(copier, &verdicts->copiers, entry)
    {
        for_each_shape(shape, copier)
        {
            if (shape->id == id)
                return shape;
        }
    }
    return NULL;
}

void verdicts_record(struct verdicts *verdicts, struct shape *shape, enum shape_state state,
                     const void *doubter)
{
    assert(state >= SHAPE_DOUBTED);
    if (shape_is_usable(shape)) {
        verdicts->mismatches++;
        shape->mismatches++;
        shape->mismatch_at = ev_time();
    }
    if (state > shape->state) {
        shape->state = state;
        shape->doubter = doubter;
    }
}

bool verdicts_end_doubts(struct verdicts *verdicts, const void *doubter)
{
    struct copier *copier;
    bool ended = false;

    SLIST_FOREACH(copier, &verdicts->copiers, entry)
    {
        for_each_shape(shape, copier)
        {
            if (shape->state == SHAPE_DOUBTED && shape->doubter == doubter) {
                shape->state = SHAPE_UNPROVEN;
                ended = true;
            }
        }
    }
    return ended;
}

size_t verdicts_clear(struct verdicts *verdicts, const char *nqn)
{
    struct copier *copier;
    size_t count = 0;

    SLIST_FOREACH(copier, &verdicts->copiers, entry)
    {
        for_each_shape(shape, copier)
        {
            if (!shape_is_usable(shape) && strcmp(copier->nqn, nqn) == 0) {
                shape->state = SHAPE_UNPROVEN;
                count++;
            }
        }
    }
    return count;
}

void verdicts_finish(struct verdicts *verdicts)
{
    verdict_file_close(verdicts->file);
    for (struct copier *copier; (copier = SLIST_FIRST(&verdicts->copiers));) {
        SLIST_REMOVE_HEAD(&verdicts->copiers, entry);
        free(copier->nqn);
        free(copier->firmware);
        free(copier);
    }
}

const char *shape_state_name(enum shape_state state)
{
    static const char *const names[] = {
        [SHAPE_UNPROVEN] = "unproven",   [SHAPE_PROVEN] = "proven", [SHAPE_DOUBTED] = "doubted",
        [SHAPE_SUSPENDED] = "suspended", [SHAPE_FAULTY] = "faulty",
    };

    return names[state];
}

const char *shape_name(const struct shape *shape)
{
    static const char *const names[COPY_FORMAT_COUNT][2] = {
        {"format 0h with one range", "format 0h with several ranges"},
        {"format 1h with one range", "format 1h with several ranges"},
        {"format 2h with one range", "format 2h with several ranges"},
        {"format 3h with one range", "format 3h with several ranges"},
    };

    return names[shape->format][shape->several];
}

struct verdict_text shape_verdict(const struct shape *shape)
{
    static const char *const outcomes[] = {
        [SHAPE_DOUBTED] = ", though the source may have changed",
        [SHAPE_SUSPENDED] = " once, and is suspended (see reachctl verdicts)",
        [SHAPE_FAULTY] = " repeatedly, and is recorded as faulty (see reachctl verdicts)",
    };
    struct verdict_text verdict;

    snprintf(verdict.text, sizeof(verdict.text), "the device's Copy in %s left wrong bytes%s",
             shape_name(shape), shape_is_usable(shape) ? "" : outcomes[shape->state]);
    return verdict;
}
