/* Finds the block of the source that made a larger command fail, by reading in smaller parts. */
#pragma once

#include "../copy_state.h"
#include "piece.h"

struct bad_block_search {
    /* Once it has ended: the source offset of the first unreadable block, or NOWHERE. */
    uint64_t offset;
    uint32_t block_size;

    /* The rest is private. */
    struct copy *copy;
    uint64_t position, limit;
    uint32_t read_size;
    struct buffer buffer; /* its own, since the pool may have none to spare */
    struct io io;
};

/* Looks at `length` bytes from `position` of the copy. Its end has the copy advanced. */
void bad_block_search(struct bad_block_search *search, struct copy *copy, uint64_t position,
                      uint64_t length);

static inline bool bad_block_search_is_running(const struct bad_block_search *search)
{
    return search->buffer.data != NULL;
}

/* Adds to the error what the search has found, and how to get past it. */
void bad_block_explain(const struct bad_block_search *search, struct error *error);
