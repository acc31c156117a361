/* What a leg consists of, and its states. Only the files of this folder see it. */
#pragma once

#include "bad_block.h"
#include "barrier.h"
#include "leg.h"

enum state {
    WAITING,       /* for a route, or for the pause after a failure to pass */
    PREPARING,     /* claims and identifies its ends */
    RUNNING,       /* takes pieces */
    CHECKPOINTING, /* flushes, and goes on taking pieces */
    EDITING,       /* makes its last writes, and flushes them */
    DRAINING,      /* takes no more pieces, and waits for all that is in flight */
    CLOSING,       /* flushes once more, so that the job can be resumed from there */
    SEARCHING,     /* looks for the unreadable block that makes it fail */
    STOPPED,
    FAILED,
    DONE,
};

/* What has gone wrong, to be dealt with once the leg has drained. */
struct setback {
    struct failure failure;
    uint64_t difference; /* the destination offset at which a comparison failed, or NOWHERE */
    uint64_t lost_from;  /* the position from which writes cannot be trusted, or NOWHERE */
};

#define NO_SETBACK ((struct setback){.difference = NOWHERE, .lost_from = NOWHERE})

struct leg {
    struct copy *copy;
    size_t index;
    struct end *end;
    struct leg_status *status;
    enum state state;
    struct route route;
    struct cursor cursor;
    struct piece_queue pieces;

    struct barrier barrier;
    struct editor *editor;        /* while it has writes in flight */
    struct leg_progress flushing; /* what the checkpoint in flight will vouch for */
    uint64_t vouching;            /* and how far the pass had come when it began */
    double checkpoint_at;
    uint64_t epoch; /* the destination's, when the leg last looked */

    /* Bit N: destination N has fed it, since it last lost writes, and ever. */
    uint64_t relays, all_relays;
    unsigned relay_failures;

    struct setback setback;
    struct failure unexplained; /* waits for the ends to be identified again */
    struct retries retries;
    unsigned losses;            /* of writes, since the last checkpoint */
    double retry_at;            /* 0 until the first setback */
    double outage_began;        /* 0 while it has a route */
    struct error error;         /* why it will fail, once it has drained and flushed */
    uint64_t unreadable_length; /* of the command behind `error`, if a bad block may be why */
    struct bad_block_search search;
};

/* Asserts that the state may follow the present one. */
void leg_set_state(struct leg *leg, enum state state);
/* Has the leg take no more pieces, unless it is past that point already. */
void leg_drain(struct leg *leg);
/* Whether its destination may have lost writes since the leg last looked. */
bool leg_was_reset(const struct leg *leg);
