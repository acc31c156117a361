#include "flow.h"

#include "stream.h"

#include <stdlib.h>

/* End 0 is the source. NULL if that end is not a stream. */
static struct stream_end *stream_at(const struct copy *copy, size_t index)
{
    return stream_of(index ? copy->spec.destinations[index - 1] : copy->spec.source);
}

static struct flow_state *flow_create(struct copy *copy)
{
    size_t count = copy->spec.destination_count;
    struct flow_state *flow = xcalloc(1, sizeof(*flow) + count * sizeof(flow->checks[0]));

    flow->copy = copy;
    flow->state = stream_at(copy, 0) ? FLOW_OPEN : FLOW_SETTLED;
    for (size_t i = 0; i < count; i++)
        STAILQ_INIT(&flow->checks[i].parts);
    return flow;
}

void stream_flow_start(struct copy *copy)
{
    copy->ready = UINT64_MAX;
    for (size_t i = 0; i <= copy->spec.destination_count; i++) {
        struct stream_end *stream = stream_at(copy, i);

        if (!stream)
            continue;
        stream->wake = &copy->advance;
        stream_start(stream, &copy->spec);
        copy->flow = copy->flow ? copy->flow : flow_create(copy);
        copy->ready = 0;
    }
    if (!stream_at(copy, 0))
        return;

    struct flow_state *flow = copy->flow;

    flow->range = copy->spec.ranges->items[0];
    flow->ranges = *copy->spec.ranges;
    flow->ranges.items = &flow->range;
    /* Files grow as the bytes come, so the legs must not ask for their final length. */
    copy->needed = flow->range.destination;
    copy->spec.ranges = &flow->ranges;
}

static void extend_next(struct flow_state *flow);

static void extended(struct storage_call *call)
{
    struct flow_state *flow = container_of(call, struct flow_state, call);
    struct leg *leg = flow->copy->legs[flow->extended++];

    if (call->error.code && !leg_has_ended(leg))
        leg_give_up(leg, &call->error);
    extend_next(flow);
    copy_advance_soon(flow->copy);
}

/* A stream that ends in zeroes would otherwise leave a sparse file short. */
static void extend_next(struct flow_state *flow)
{
    struct copy *copy = flow->copy;

    for (; flow->extended < copy->spec.destination_count; flow->extended++) {
        struct end *end = copy->spec.destinations[flow->extended];

        if (!end_can(end, END_GROWS) || leg_has_ended(copy->legs[flow->extended]))
            continue;
        flow->state = FLOW_EXTENDING;
        flow->call = (struct storage_call){.kind = STORAGE_PREPARE,
                                           .end = end,
                                           .only_extends = true,
                                           .size = flow->ranges.destination_end,
                                           .done = extended};
        storage_queue_call(end->storage, &flow->call);
        return;
    }
    flow->state = FLOW_SETTLED;
}

static const struct leg_status *status_of(const struct copy *copy, size_t index)
{
    return leg_cursor(copy->legs[index])->status;
}

/* Returns the position up to which the source may be read. */
static uint64_t follow_source(struct flow_state *flow, struct pump *pump)
{
    struct copy *copy = flow->copy;
    struct pump_status status = pump_status(pump);
    uint64_t slowest = status.moved;

    /* A leg that a relay feeds counts too, since it may have to fall back to the host. */
    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        if (status_of(copy, i)->state == LEG_ACTIVE)
            slowest = MIN(slowest, status_of(copy, i)->written.position);
    }
    pump_advance(pump, slowest);
    if (flow->state == FLOW_OPEN && status.state == PUMP_ENDED) {
        copy->total = flow->range.length = flow->ranges.total = status.moved;
        flow->ranges.source_end = status.moved;
        flow->ranges.destination_end = flow->range.destination + status.moved;
        extend_next(flow);
    }
    if (flow->state == FLOW_SETTLED)
        return UINT64_MAX;
    return status.moved ? align_down(status.moved - 1, PUMP_BATCH) : 0;
}

/* A stop does not wait for a stalled reader, but the last flush must not pass without it. */
static void finish_flush(const struct copy *copy, struct stream_end *stream,
                         struct pump_status status)
{
    bool is_sent = status.moved >= stream->flush_to, may_stop = copy->state != COPY_RUNNING;
    bool passes = is_sent || (may_stop && stream->flush_to < copy->total);

    if (!stream->flush || !(is_sent || may_stop || status.state == PUMP_FAILED))
        return;
    io_finish_soon(stream->flush, passes ? 0 : IO_NOT_SENT);
    stream->flush = NULL;
}

/* Returns the position up to which the destination may be written. */
static uint64_t follow_destination(const struct copy *copy, struct stream_end *stream, size_t index)
{
    struct pump_status status = pump_status(stream->pump);

    stream->written = status_of(copy, index)->written.position;
    pump_advance(stream->pump, stream->written);
    finish_flush(copy, stream, status);
    return leg_has_ended(copy->legs[index]) ? UINT64_MAX
                                            : align_down(status.moved, PUMP_BATCH) + PUMP_WINDOW;
}

void stream_flow_advance(struct copy *copy)
{
    if (!copy->flow)
        return;
    copy->ready = UINT64_MAX;
    for (size_t i = 0; i <= copy->spec.destination_count; i++) {
        struct stream_end *stream = stream_at(copy, i);

        if (!stream || !stream->pump)
            continue;

        uint64_t limit =
            i ? follow_destination(copy, stream, i - 1) : follow_source(copy->flow, stream->pump);

        copy->ready = MIN(copy->ready, limit);
    }
}

bool stream_flow_is_busy(const struct copy *copy)
{
    return copy->flow && copy->flow->state == FLOW_EXTENDING;
}

void stream_flow_finish(struct copy *copy)
{
    for (size_t i = 0; copy->flow && i <= copy->spec.destination_count; i++) {
        if (stream_at(copy, i))
            stream_at(copy, i)->wake = NULL;
    }
    free(copy->flow);
}

struct digest_check *stream_flow_digest_check(const struct copy *copy, const struct leg *leg)
{
    size_t index = 0;

    while (copy->legs[index] != leg)
        index++;
    return &copy->flow->checks[index];
}
