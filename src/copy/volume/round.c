#include "round.h"

#include "../descriptor.h"
#include "volume_end.h"

#include <stdlib.h>

struct round {
    struct io *whole;
    struct lease_waiter waiter;
    size_t due;
    int status;
    struct part {
        struct io io;
        struct round *round;
    } * parts;
};

static void part_done(struct io *io)
{
    struct round *round = container_of(io, struct part, io)->round;

    if (round->status == 0)
        round->status = io->status;
    if (--round->due > 0)
        return;
    io_finish_soon(round->whole, round->status);
    free(round->parts);
    free(round);
}

static struct io *add_part(struct round *round, struct end *end)
{
    struct part *part = &round->parts[round->due++];

    *part = (struct part){{.kind = round->whole->kind, .end = end, .done = part_done}, round};
    return &part->io;
}

/* Another host's reservation stops device-mapper's I/O too, so each namespace is asked for one. */
static bool takes_part(const struct footing *footing, enum io_kind kind)
{
    return footing->state == FOOTING_USED ||
           (footing->state == FOOTING_UNUSED && kind == IO_CONFIRM &&
            footing->end->ns->has_reservations && end_is_ready(footing->end));
}

/* Linux's own flush may take another path to a namespace than the Copy commands did. */
static void start_parts(struct lease_waiter *waiter)
{
    struct round *round = container_of(waiter, struct round, waiter);
    const struct beneath *beneath = &volume_of(round->whole->end)->beneath;

    round->parts = xcalloc(beneath->count + 1, sizeof(*round->parts));
    descriptor_start(add_part(round, round->whole->end));
    for (size_t i = 0; i < beneath->count; i++) {
        if (takes_part(&beneath->footings[i], round->whole->kind))
            io_submit(add_part(round, beneath->footings[i].end), NULL);
    }
}

void round_start(struct io *io)
{
    struct lease *lease = &volume_of(io->end)->lease;
    struct round *round = xcalloc(1, sizeof(*round));

    *round = (struct round){.whole = io, .waiter.done = start_parts};
    if (io->kind == IO_CONFIRM && !lease_is_held(lease))
        lease_wait(lease, &round->waiter);
    else
        start_parts(&round->waiter);
}
