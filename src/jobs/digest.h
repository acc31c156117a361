/* The checksums of a range list and of edits, as the journal stores them. */
#pragma once

#include "reachd/base/digest.h"
#include "reachd/copy/edits.h"

static inline uint64_t digest_ranges(const struct ranges *ranges)
{
    uint64_t digest = 0;

    for (size_t i = 0; i < ranges->count; i++) {
        digest = digest_number(digest, ranges->items[i].source);
        digest = digest_number(digest, ranges->items[i].destination);
        digest = digest_number(digest, ranges->items[i].length);
    }
    return digest;
}

static inline uint64_t digest_edits(const struct edits *edits)
{
    uint64_t digest = 0;

    for (size_t at = 0; at < edits->size; at += sizeof(digest)) {
        uint64_t word = 0;

        memcpy(&word, edits->bytes + at, MIN(sizeof(word), edits->size - at));
        digest = digest_number(digest, word);
    }
    return digest_number(digest, edits->size);
}
