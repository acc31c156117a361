/* A 64-bit checksum against accidents, not against forgery. The journal stores its results. */
#pragma once

#include "reachd/base/util.h"

#include <string.h>

static inline uint64_t digest_number(uint64_t digest, uint64_t number)
{
    digest = (digest ^ number) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    return digest ^ (digest >> 29);
}

/* NULL differs from every text. */
static inline uint64_t digest_text(uint64_t digest, const char *text)
{
    size_t length = text ? strlen(text) : 0;
    size_t at = 0;
    uint64_t word;

    for (; at + sizeof(word) <= length; at += sizeof(word)) {
        memcpy(&word, text + at, sizeof(word));
        digest = digest_number(digest, word);
    }
    if (at < length) {
        word = 0;
        memcpy(&word, text + at, length - at);
        digest = digest_number(digest, word);
    }
    return digest_number(digest, text ? length : UINT64_MAX);
}
