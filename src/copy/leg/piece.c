#include "piece.h"

#include <assert.h>
#include <stdlib.h>

struct piece *pieces_add(struct piece_queue *queue, struct engine *engine, uint64_t length)
{
    struct piece *piece = STAILQ_FIRST(&engine->spare_pieces);

    if (piece)
        STAILQ_REMOVE_HEAD(&engine->spare_pieces, entry);
    else
        piece = xcalloc(1, sizeof(*piece));
    *piece = (struct piece){.length = length, .difference = NOWHERE};
    STAILQ_INSERT_TAIL(&queue->list, piece, entry);
    queue->count++;
    queue->active++;
    return piece;
}

void pieces_end(struct piece_queue *queue, struct piece *piece)
{
    assert(!piece->ended);
    piece->ended = true;
    queue->active--;
}

const struct piece *pieces_retire(struct piece_queue *queue, struct engine *engine)
{
    struct piece *piece = STAILQ_FIRST(&queue->list);

    if (!piece || !piece->ended)
        return NULL;
    STAILQ_REMOVE_HEAD(&queue->list, entry);
    queue->count--;
    STAILQ_INSERT_HEAD(&engine->spare_pieces, piece, entry);
    return piece;
}

void pieces_free_spares(struct engine *engine)
{
    for (struct piece *piece; (piece = STAILQ_FIRST(&engine->spare_pieces));) {
        STAILQ_REMOVE_HEAD(&engine->spare_pieces, entry);
        free(piece);
    }
}
