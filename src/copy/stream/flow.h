/*
 * Fits a copy to its streams: how far its legs may go just now, and where it ends once that is
 * known. A copy that has no stream has no flow, and these functions then do nothing.
 */
#pragma once

#include "../leg/leg.h"

/* Call it before the legs are made. It may replace the ranges of `copy->spec` with its own. */
void stream_flow_start(struct copy *copy);
/* Call it before the legs advance. It sets `copy->ready`. */
void stream_flow_advance(struct copy *copy);
/* Whether the copy must not be freed yet. */
bool stream_flow_is_busy(const struct copy *copy);
void stream_flow_finish(struct copy *copy);

/* The verification of one leg against the digest of a source that is a stream. */
struct digest_check {
    uint64_t position, digest; /* all before this position has that digest */
    STAILQ_HEAD(, digest_part) parts;
};

struct digest_check *stream_flow_digest_check(const struct copy *copy, const struct leg *leg);
