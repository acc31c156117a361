/* What the legs and steps of one copy share. */
#pragma once

#include "holes.h"

struct copy {
    struct engine *engine;
    struct copy_spec spec;
    uint64_t total;
    uint64_t needed; /* the size that each destination must have before it is written */
    uint32_t grain;
    struct flow_state *flow; /* NULL unless an end is a stream */
    uint64_t ready;          /* the position up to which its streams let it copy just now */
    uint64_t held; /* the bytes at the start of the source that read as zero; see EDIT_HOLD */
    const struct copy_events *events;
    void *context;

    uint32_t in_flight; /* steps */
    bool has_issued;
    size_t next_leg; /* to be offered a step first */
    struct buffer *open_buffer;
    struct holes *holes; /* of the source, and then of each destination if those are read */
    size_t holes_count;
    struct report *report; /* or NULL */
    struct latency latency;

    enum {
        COPY_RUNNING,
        COPY_STOPPING,
        COPY_STOPPED
    } state;
    bool needs_plan, needs_saving; /* the events `plan` and `checkpoint` are due */
    struct end_watcher watcher;
    struct deferred advance;
    ev_timer timer;
    double timer_at;

    LIST_ENTRY(copy) entry; /* among the engine's */
    struct leg *legs[];
};

/* Has leg_advance() called for every leg before the loop next sleeps. */
static inline void copy_advance_soon(struct copy *copy)
{
    loop_defer(copy->engine->loop, &copy->advance);
}

/*
 * The size that a destination must keep.
 * An end that is only compared may have less to begin with.
 */
static inline uint64_t copy_needed_size(const struct copy *copy, const struct end *destination)
{
    uint64_t end = copy->needed;

    return copy->spec.compare ? MIN(end, destination->size) : end;
}

/* How many bytes from `position` on its streams let it copy just now, in whole grains. */
static inline uint64_t copy_ready_after(const struct copy *copy, uint64_t position)
{
    if (copy->ready >= copy->total)
        return UINT64_MAX;
    return copy->ready > position ? align_down(copy->ready - position, copy->grain) : 0;
}

/* Fails if the source or `destination` is no longer what the job was submitted for. No I/O. */
static inline int copy_check_ends(const struct copy *copy, const struct end *destination,
                                  struct error *error)
{
    const struct end *source = copy->spec.source;
    int result = destination->ops->check(destination, copy_needed_size(copy, destination), error);

    return result < 0 ? result : source->ops->check(source, copy->spec.ranges->source_end, error);
}
