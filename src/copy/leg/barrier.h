/* The two sequences by which a leg makes sure of its ends: preparing, and a checkpoint. */
#pragma once

#include "../copy_state.h"
#include "failure.h"

enum barrier_result {
    BARRIER_PASSED,
    BARRIER_END_CHANGED, /* an end was reset, replaced or shrunk meanwhile */
    BARRIER_IO_FAILED,   /* see `failure` */
    BARRIER_REFUSED,     /* an end could not be claimed or made ready; see `error` */
    BARRIER_RELAY_LOST,
};

struct barrier {
    struct copy *copy;
    struct end *destination;

    /* These hold when `done` is called. */
    enum barrier_result result;
    struct failure failure;
    struct error error;
    uint64_t epoch; /* the destination's, at the start */

    /* The rest is private. */
    void (*done)(struct barrier *barrier);
    unsigned due; /* operations in flight */
    bool has_prepared;
    uint64_t unconfirmed_relays;
    struct storage_call calls[2];
    struct barrier_io {
        struct io io;
        struct barrier *barrier;
    } ios[2];
};

/* Claims both ends and writes back what Linux has cached of them, then identifies both. */
void barrier_prepare(struct barrier *barrier, void (*done)(struct barrier *barrier));

/*
 * Flushes the destination if `flush`, then identifies both ends and the destinations whose bits are
 * set in `relays`. Only if it passes does the Flush vouch for the writes that had ended before this
 * call.
 */
void barrier_checkpoint(struct barrier *barrier, bool flush, uint64_t relays,
                        void (*done)(struct barrier *barrier));

static inline bool barrier_is_running(const struct barrier *barrier)
{
    return barrier->due > 0;
}
