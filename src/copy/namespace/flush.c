#include "flush.h"

#include "batch.h"
#include "reservation.h"

#include <stdlib.h>

struct written_port {
    uint64_t id;
    uint64_t epoch; /* the namespace's, at the last write */
    struct flusher *flusher;
    struct request flush;
    SLIST_ENTRY(written_port) entry;
};

struct flusher {
    struct nvme_namespace *ns;
    struct batch flushes, confirmations;
    SLIST_HEAD(, written_port) written_ports;
    uint64_t ports_lost;
    size_t flushes_due;
    int flush_status;
    struct confirmation confirmation;
};

static void note_written_port(struct flusher *flusher, uint64_t id)
{
    struct written_port *port;

    SLIST_FOREACH(port, &flusher->written_ports, entry)
    {
        if (port->id == id)
            break;
    }
    if (!port) {
        port = xcalloc(1, sizeof(*port));
        *port = (struct written_port){.id = id, .flusher = flusher};
        SLIST_INSERT_HEAD(&flusher->written_ports, port, entry);
    }
    port->epoch = flusher->ns->epoch;
}

static void flush_done(struct request *request)
{
    struct flusher *flusher = container_of(request, struct written_port, flush)->flusher;

    if (request->status != 0)
        flusher->flush_status = request->status;
    if (--flusher->flushes_due == 0)
        batch_finish(&flusher->flushes, flusher->flush_status);
}

/*
 * The writes of a port that cannot be flushed are given up, unless a reset has seen to that. This
 * includes a port that a reservation now keeps `end` from using.
 */
static void forget_lost_ports(struct flusher *flusher, const struct end *end)
{
    for (struct written_port **link = &SLIST_FIRST(&flusher->written_ports), *written;
         (written = *link);) {
        if (reservation_port(end, written->id)) {
            link = &SLIST_NEXT(written, entry);
            continue;
        }
        flusher->ports_lost += written->epoch == flusher->ns->epoch;
        *link = SLIST_NEXT(written, entry);
        free(written);
    }
}

/* Each port that carried writes gets a Flush, and so does the best one. */
static void start_flush(struct batch *batch)
{
    struct flusher *flusher = container_of(batch, struct flusher, flushes);
    const struct end *end = TAILQ_FIRST(&batch->running)->end;
    const struct port *best = reservation_port(end, 0);
    struct written_port *written;

    if (!best) {
        batch_finish(batch, IO_NOT_SENT);
        return;
    }
    forget_lost_ports(flusher, end);
    note_written_port(flusher, best->id);
    flusher->flush_status = 0;
    SLIST_FOREACH(written, &flusher->written_ports, entry)
    {
        const struct port *port = usable_port(flusher->ns, written->id);

        written->flush =
            (struct request){.command = command_flush(flusher->ns->nsid), .done = flush_done};
        flusher->flushes_due++;
        port->channel->submit(port->channel, &written->flush);
    }
}

static void confirmation_done(struct confirmation *confirmation, int status)
{
    batch_finish(&container_of(confirmation, struct flusher, confirmation)->confirmations, status);
}

static void start_confirmation(struct batch *batch)
{
    struct flusher *flusher = container_of(batch, struct flusher, confirmations);

    flusher->confirmation.done = confirmation_done;
    namespace_confirm(flusher->ns, &flusher->confirmation);
}

static void flusher_free(void *shared)
{
    struct flusher *flusher = shared;

    for (struct written_port *port; (port = SLIST_FIRST(&flusher->written_ports));) {
        SLIST_REMOVE_HEAD(&flusher->written_ports, entry);
        free(port);
    }
    free(flusher);
}

static struct flusher *flusher_of(const struct end *end)
{
    if (!end->storage->shared) {
        struct flusher *flusher = xcalloc(1, sizeof(*flusher));

        flusher->ns = end->ns;
        batch_init(&flusher->flushes, end->engine->loop, start_flush);
        batch_init(&flusher->confirmations, end->engine->loop, start_confirmation);
        end->storage->shared = flusher;
        end->storage->free_shared = flusher_free;
    }
    return end->storage->shared;
}

void flush_join(struct io *io)
{
    struct flusher *flusher = flusher_of(io->end);

    batch_join(io->kind == IO_FLUSH ? &flusher->flushes : &flusher->confirmations, io);
}

void flush_note_write(struct end *end, uint64_t port_id)
{
    note_written_port(flusher_of(end), port_id);
}

uint64_t flush_ports_lost(const struct end *end)
{
    return flusher_of(end)->ports_lost;
}
