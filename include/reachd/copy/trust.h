/* Which shapes of Copy one destination relies on for bytes that nobody has compared. No I/O. */
#pragma once

#include "reachd/copy/verdicts.h"

#define TRUST_MAX_SHAPES 16
#define TRUST_TEXT_SIZE (TRUST_MAX_SHAPES * 48 + 1)

struct reliance {
    uint64_t shape_id;
    uint32_t mismatches; /* the shape's count when it was first relied on */
    uint64_t from;       /* the position of the first byte that it carried */
};

/* All zero, it relies on nothing. */
struct trust {
    size_t count;
    struct reliance shapes[TRUST_MAX_SHAPES];
};

/* False if the list is full and lacks this shape. The earlier count and position are kept. */
bool trust_add(struct trust *trust, struct reliance reliance);
bool trust_holds(const struct trust *trust, uint64_t shape_id);

/* The shape that has mismatched since it was relied on and carried the earliest byte, or NULL. */
const struct reliance *trust_broken(const struct trust *trust, const struct verdicts *verdicts);
/* The position of the first byte that any shape carried, or UINT64_MAX. */
uint64_t trust_earliest(const struct trust *trust);
/* Forgets the shapes that carried nothing before `position`. */
void trust_cut(struct trust *trust, uint64_t position);

/* As the journal stores it. NULL reads as an empty list. */
void trust_format(const struct trust *trust, char text[TRUST_TEXT_SIZE]);
void trust_parse(const char *text, struct trust *trust);
