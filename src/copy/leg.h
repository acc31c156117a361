/* The inside of a copy, and of its legs: one for each destination. */
#pragma once

#include "end_ops.h"
#include "holes.h"

#define MAX_PATH_RETRIES 16

/* The first operation that failed. */
struct trouble {
    int status; /* 0 if none has */
    enum io_kind kind;
    struct end *end;
    uint64_t version;
    const struct end *from; /* IO_OFFLOAD */
    uint64_t offset, length, source_offset;
};

/* A pause for thought: either the preparation of a leg, or a checkpoint. See barrier.c. */
struct barrier {
    bool running;
    unsigned due; /* operations of its current stage */
    struct storage_call calls[2];
    struct barrier_io {
        struct io io;
        struct leg *leg;
    } ios[2];
    uint64_t epoch;
    struct leg_progress target;
    uint64_t unconfirmed_relays;
    bool failed;
};

enum phase {
    PHASE_RECHECK, /* comparing what an earlier run flushed */
    PHASE_COPY,
    PHASE_VERIFY,
};

struct leg {
    struct copy *copy;
    struct end *end;
    struct leg_status *status;
    struct route route;
    enum phase phase;

    /* Pieces start at `issued`, end in any order, and retire in order. */
    uint64_t issued;
    uint64_t compared;
    STAILQ_HEAD(, piece) pieces;
    uint32_t queued, active; /* not yet retired; not yet ended */

    bool prepared; /* claimed, and known to be itself, as of `epoch` */
    bool started;  /* has been prepared once */
    uint64_t epoch;
    uint64_t relays; /* bit N: destination N has fed it */
    bool was_relayed;
    unsigned relay_failures;
    struct barrier barrier;
    double checkpoint_at;
    unsigned setbacks; /* that cost writes, since the last checkpoint */

    /* Reasons to let the pieces drain, and then to go back. */
    bool halted;  /* a piece failed */
    bool stale;   /* what was written since the checkpoint cannot be trusted */
    bool differs; /* a comparison found a difference, at destination offset `difference` */
    uint64_t difference;
    struct trouble trouble;

    struct trouble suspended; /* judged once the ends have been identified again */
    unsigned failures;        /* since it last passed `high_water` */
    unsigned path_failures;   /* the same, or since the last checkpoint */
    uint64_t high_water;
    double resume_at, stalled_since;

    struct error doom; /* why it will fail, once it has drained and flushed */
    bool last_flush_tried;
    bool parked; /* by copy_stop() */
};

struct copy {
    struct engine *engine;
    struct copy_spec spec;
    struct end *source;
    uint64_t total;
    uint32_t grain;
    const struct copy_events *events;
    void *context;

    uint32_t in_flight;
    bool has_issued;
    size_t next_leg; /* to be offered a step first */
    struct buffer *open_buffer;
    struct holes holes;
    struct latency latency;

    bool stopping, stopped;
    bool needs_plan, has_news;
    struct deferred advance;
    ev_timer timer;
    double wake_at; /* collected by the legs as they advance */
    double timer_at;

    struct leg legs[];
};

/* Has the legs looked at their state soon. */
static inline void copy_nudge(struct copy *copy)
{
    loop_defer(copy->engine->loop, &copy->advance);
}

static inline uint64_t leg_bit(const struct leg *leg)
{
    return UINT64_C(1) << (leg - leg->copy->legs);
}

static inline bool leg_epoch_moved(const struct leg *leg)
{
    return leg->started && end_epoch(leg->end) != leg->epoch;
}

void leg_init(struct leg *leg, struct copy *copy, struct end *end, struct leg_status *status);
/* Does whatever is due, short of starting steps. */
void leg_advance(struct leg *leg, double now);
/* Whether nothing has gone wrong that has yet to be dealt with. */
bool leg_is_sound(const struct leg *leg);
/* The position at which its current phase ends. */
uint64_t leg_goal(const struct leg *leg);
/* The position up to which others may read it as a relay. */
uint64_t leg_readable(const struct leg *leg);
/* Fails if the source or the destination is no longer what the job was submitted for. */
int leg_check_ends(const struct leg *leg, struct error *error);

void barrier_prepare(struct leg *leg);
void barrier_checkpoint(struct leg *leg);

void trouble_note(struct trouble *trouble, const struct io *io);
/* Once the leg has drained: chooses between a retry, another path and failure. */
void trouble_judge(struct leg *leg, double now);
/* Once the leg has been prepared again. */
void trouble_judge_suspended(struct leg *leg);
