/* A piece is a step's share for one leg. A leg's pieces end in any order, and retire in order. */
#pragma once

#include "failure.h"

#define NOWHERE UINT64_MAX

struct piece {
    struct leg *leg;
    uint64_t length;

    /* The result, which the step fills in. */
    struct leg_progress made; /* `position` is how much of the piece has been dealt with */
    bool fast;                /* its `bytes_device` were a fast copy */
    uint64_t difference;      /* the destination offset at which a comparison failed, or NOWHERE */
    struct failure failure;

    /* The step's own. */
    struct step *step;
    struct piece *sibling;
    struct timing_share share;
    struct io io;

    /* The queue's own. */
    bool ended;
    STAILQ_ENTRY(piece) entry;
};

struct piece_queue {
    STAILQ_HEAD(, piece) list;
    uint32_t count;  /* not yet retired */
    uint32_t active; /* not yet ended */
};

/* Appends a piece with an empty result. */
struct piece *pieces_add(struct piece_queue *queue, struct engine *engine, uint64_t length);
void pieces_end(struct piece_queue *queue, struct piece *piece);
/* Removes the oldest piece if it has ended, or gives NULL. It lasts until the next pieces_add(). */
const struct piece *pieces_retire(struct piece_queue *queue, struct engine *engine);
void pieces_free_spares(struct engine *engine);
