/*
 * The two moments at which a leg makes sure of its ground.
 *
 * Preparing:   claim and write back caches, then identify both ends.
 * Checkpoint:  flush, then identify both ends and every relay. Only if none was reset or replaced
 *              meanwhile does the Flush vouch for the writes before it.
 */
#include "leg.h"

#define MAX_RELAY_FAILURES 3

static void end_barrier(struct leg *leg)
{
    leg->barrier.running = false;
    copy_nudge(leg->copy);
}

static void start_io(struct leg *leg, size_t slot, enum io_kind kind, struct end *end,
                     void (*done)(struct io *io))
{
    struct barrier_io *own = &leg->barrier.ios[slot];

    *own = (struct barrier_io){{.kind = kind, .end = end, .done = done}, leg};
    leg->barrier.due++;
    io_submit(&own->io, NULL);
}

/* The leg, once this was the last operation of its stage. */
static struct leg *io_ended(struct io *io)
{
    struct leg *leg = container_of(io, struct barrier_io, io)->leg;

    if (io->status != 0) {
        trouble_note(&leg->trouble, io);
        leg->barrier.failed = true;
    }
    return --leg->barrier.due == 0 ? leg : NULL;
}

static bool ground_is_firm(const struct leg *leg)
{
    struct error ignored;

    return !leg->barrier.failed && end_epoch(leg->end) == leg->barrier.epoch &&
           leg_check_ends(leg, &ignored) == 0;
}

static void confirm_ends(struct leg *leg, void (*done)(struct io *io))
{
    start_io(leg, 0, IO_CONFIRM, leg->end, done);
    start_io(leg, 1, IO_CONFIRM, leg->copy->source, done);
}

static void prepare_confirmed(struct io *io)
{
    struct leg *leg = io_ended(io);

    if (!leg)
        return;
    if (ground_is_firm(leg)) {
        leg->prepared = leg->started = true;
        leg->epoch = leg->barrier.epoch;
    }
    end_barrier(leg);
}

static void call_ended(struct leg *leg, const struct storage_call *call)
{
    if (call->error.code && !leg->doom.code)
        leg->doom = call->error;
    if (--leg->barrier.due > 0)
        return;
    if (leg->doom.code)
        end_barrier(leg);
    else
        confirm_ends(leg, prepare_confirmed);
}

static void destination_prepared(struct storage_call *call)
{
    call->end->blank_from = call->blank_from;
    call_ended(container_of(call, struct leg, barrier.calls[0]), call);
}

static void source_prepared(struct storage_call *call)
{
    call_ended(container_of(call, struct leg, barrier.calls[1]), call);
}

static void begin_barrier(struct leg *leg)
{
    leg->barrier.running = true;
    leg->barrier.failed = false;
    leg->barrier.epoch = end_epoch(leg->end);
}

void barrier_prepare(struct leg *leg)
{
    struct storage_call *calls = leg->barrier.calls;

    begin_barrier(leg);
    calls[0] = (struct storage_call){.kind = STORAGE_PREPARE,
                                     .end = leg->end,
                                     .size = leg->copy->spec.ranges->destination_end,
                                     .done = destination_prepared};
    calls[1] = (struct storage_call){
        .kind = STORAGE_PREPARE, .end = leg->copy->source, .done = source_prepared};
    leg->barrier.due = 2;
    storage_queue_call(calls[0].end->storage, &calls[0]);
    storage_queue_call(calls[1].end->storage, &calls[1]);
}

static void finish_checkpoint(struct leg *leg)
{
    if (ground_is_firm(leg) && !leg->stale) {
        leg->status->flushed = leg->barrier.target;
        leg->setbacks = leg->path_failures = 0;
        leg->copy->has_news = true;
    } else {
        leg->stale = true;
    }
    end_barrier(leg);
}

static void confirm_next_relay(struct leg *leg);

/* A relay's failure is not this leg's: it only goes back, to be fed by whatever is planned then. */
static void relay_confirmed(struct io *io)
{
    struct leg *leg = container_of(io, struct barrier_io, io)->leg;
    struct error ignored;

    leg->barrier.due--;
    if (io->status != 0 ||
        io->end->ops->check(io->end, leg->copy->spec.ranges->destination_end, &ignored) < 0) {
        leg->barrier.failed = true;
        leg->status->distrusts_relays |= ++leg->relay_failures > MAX_RELAY_FAILURES;
        leg->copy->needs_plan = true;
    }
    confirm_next_relay(leg);
}

static void confirm_next_relay(struct leg *leg)
{
    uint64_t *relays = &leg->barrier.unconfirmed_relays;

    if (!*relays || leg->barrier.failed) {
        finish_checkpoint(leg);
        return;
    }

    struct leg *relay = &leg->copy->legs[__builtin_ctzll(*relays)];
    *relays &= ~leg_bit(relay);
    start_io(leg, 0, IO_CONFIRM, relay->end, relay_confirmed);
}

static void checkpoint_confirmed(struct io *io)
{
    struct leg *leg = io_ended(io);

    if (leg)
        confirm_next_relay(leg);
}

static void flushed(struct io *io)
{
    struct leg *leg = io_ended(io);

    if (leg->barrier.failed)
        finish_checkpoint(leg);
    else
        confirm_ends(leg, checkpoint_confirmed);
}

void barrier_checkpoint(struct leg *leg)
{
    begin_barrier(leg);
    leg->barrier.target = leg->status->written;
    leg->barrier.unconfirmed_relays = leg->relays;
    start_io(leg, 0, IO_FLUSH, leg->end, flushed);
}
