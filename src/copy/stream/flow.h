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

/*
 * The last batch of a source is held back until the stream is known to be whole and the files have
 * their final length. So no leg can finish early, and every leg flushes after both.
 */
struct flow_state {
    struct copy *copy;
    enum {
        FLOW_OPEN,      /* the source is a stream that has not ended */
        FLOW_EXTENDING, /* it has, and `call` is making a destination long enough */
        FLOW_SETTLED,   /* the copy's length is final */
    } state;
    struct range range; /* these two stand in for the job's, if the source is a stream */
    struct ranges ranges;
    struct storage_call call;
    size_t extended; /* the destinations before this one have their length */
    struct digest_check checks[];
};

struct digest_check *stream_flow_digest_check(const struct copy *copy, const struct leg *leg);
