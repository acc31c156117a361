#include "barrier.h"

#include <assert.h>

static void begin(struct barrier *barrier, uint64_t relays, void (*done)(struct barrier *barrier))
{
    assert(!barrier_is_running(barrier));
    barrier->result = BARRIER_PASSED;
    barrier->failure.status = 0;
    barrier->epoch = end_epoch(barrier->destination);
    barrier->unconfirmed_relays = relays;
    barrier->done = done;
}

static void finish(struct barrier *barrier)
{
    struct error ignored;

    if (barrier->result == BARRIER_PASSED &&
        (end_epoch(barrier->destination) != barrier->epoch ||
         copy_check_ends(barrier->copy, barrier->destination, &ignored) < 0))
        barrier->result = BARRIER_END_CHANGED;
    copy_advance_soon(barrier->copy);
    barrier->done(barrier);
}

static void start_io(struct barrier *barrier, enum io_kind kind, struct end *end,
                     void (*done)(struct io *io))
{
    struct barrier_io *own = &barrier->ios[barrier->due++];

    *own = (struct barrier_io){{.kind = kind, .end = end, .done = done}, barrier};
    io_submit(&own->io, NULL);
}

static struct barrier *note_io(struct io *io)
{
    struct barrier *barrier = container_of(io, struct barrier_io, io)->barrier;
    struct failure failure = failure_of(io);

    barrier->due--;
    failure_keep_first(&barrier->failure, &failure);
    if (io->status != 0)
        barrier->result = BARRIER_IO_FAILED;
    return barrier;
}

static void confirm_next_relay(struct barrier *barrier);

/* A relay's failure is not this leg's, so it is not recorded as one. */
static void relay_confirmed(struct io *io)
{
    struct barrier *barrier = container_of(io, struct barrier_io, io)->barrier;
    uint64_t needed = barrier->copy->needed;
    struct error ignored;

    barrier->due--;
    if (io->status != 0 || io->end->ops->check(io->end, needed, &ignored) < 0)
        barrier->result = BARRIER_RELAY_LOST;
    confirm_next_relay(barrier);
}

static void confirm_next_relay(struct barrier *barrier)
{
    uint64_t relays = barrier->unconfirmed_relays;

    if (!relays || barrier->result != BARRIER_PASSED) {
        finish(barrier);
        return;
    }
    barrier->unconfirmed_relays &= relays - 1;
    start_io(barrier, IO_CONFIRM, barrier->copy->spec.destinations[__builtin_ctzll(relays)],
             relay_confirmed);
}

static void end_confirmed(struct io *io)
{
    struct barrier *barrier = note_io(io);

    if (barrier->due == 0)
        confirm_next_relay(barrier);
}

static void confirm_ends(struct barrier *barrier)
{
    if (barrier->result != BARRIER_PASSED) {
        finish(barrier);
        return;
    }
    start_io(barrier, IO_CONFIRM, barrier->destination, end_confirmed);
    start_io(barrier, IO_CONFIRM, barrier->copy->spec.source, end_confirmed);
}

static void end_prepared(struct barrier *barrier, const struct storage_call *call)
{
    if (call->error.code && barrier->result == BARRIER_PASSED) {
        barrier->result = BARRIER_REFUSED;
        barrier->error = call->error;
    }
    if (--barrier->due == 0)
        confirm_ends(barrier);
}

static void destination_prepared(struct storage_call *call)
{
    call->end->blank_from = call->blank_from;
    end_prepared(container_of(call, struct barrier, calls[0]), call);
}

static void source_prepared(struct storage_call *call)
{
    end_prepared(container_of(call, struct barrier, calls[1]), call);
}

void barrier_prepare(struct barrier *barrier, void (*done)(struct barrier *barrier))
{
    const struct copy_spec *spec = &barrier->copy->spec;
    struct storage_call *calls = barrier->calls;

    begin(barrier, 0, done);
    calls[0] = (struct storage_call){.kind = STORAGE_PREPARE,
                                     .end = barrier->destination,
                                     .first = !barrier->has_prepared,
                                     .size = barrier->copy->needed,
                                     .done = destination_prepared};
    calls[1] = (struct storage_call){
        .kind = STORAGE_PREPARE, .end = spec->source, .done = source_prepared};
    barrier->has_prepared = true;
    barrier->due = 2;
    storage_queue_call(calls[0].end->storage, &calls[0]);
    storage_queue_call(calls[1].end->storage, &calls[1]);
}

static void flushed(struct io *io)
{
    confirm_ends(note_io(io));
}

void barrier_checkpoint(struct barrier *barrier, bool flush, uint64_t relays,
                        void (*done)(struct barrier *barrier))
{
    begin(barrier, relays, done);
    if (flush)
        start_io(barrier, IO_FLUSH, barrier->destination, flushed);
    else
        confirm_ends(barrier);
}
