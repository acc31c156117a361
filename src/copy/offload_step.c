/* By the device: one Copy command, or one reflink, from the source or from a relay. */
#include "gate.h"
#include "pack.h"
#include "step.h"

#include <assert.h>

/* A few large commands keep a device busy; small ones need more. */
#define BYTES_IN_FLIGHT (32 * MIB)
#define LEAST_DEPTH 2
#define MOST_DEPTH 16
#define LARGE MIB
/* A relay that is still being written is read in parts of this size, not as each write ends. */
#define RELAY_BATCH (4 * MIB)

static void offload_done(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);

    piece->made.bytes_device = piece->length;
    piece_end(piece, io->status != 0 ? io : NULL);
}

static struct pack_limits limits_for(const struct leg *leg, const struct access *access,
                                     uint64_t max_bytes)
{
    const struct copy *copy = leg->copy;
    const struct copy_limits *device = &leg->route.limits;
    uint64_t block_size = leg->end->format.block_size;
    uint64_t wanted =
        copy->spec.command_bytes ? copy->spec.command_bytes : access->gate->offload_bytes;

    /* Round sizes keep the commands aligned to the device's, or the file system's, own units. */
    wanted = MIN(wanted, max_bytes);
    wanted = align_down(wanted, wanted > LARGE ? LARGE / 4 : 4 * KIB);
    wanted = MAX(wanted, MAX(copy->grain, 4 * KIB));
    return (struct pack_limits){
        .range_bytes = device->range_blocks * block_size,
        .total_bytes = MIN(wanted, device->command_blocks * block_size),
        .ranges =
            MIN(device->ranges, access->max_transfer / copy_source_size(leg->route.copy_format)),
        .grain = copy->grain,
    };
}

/* False while the relay is not far enough ahead. */
static bool limit_to_relay(const struct leg *leg, const struct leg *relay,
                           struct pack_limits *limits)
{
    uint64_t readable = leg_readable(relay);
    uint64_t ahead = readable > leg->issued ? readable - leg->issued : 0;

    if (ahead == 0 ||
        (readable < leg->copy->total && ahead < MIN(limits->total_bytes, RELAY_BATCH)))
        return false;
    limits->total_bytes = MIN(limits->total_bytes, ahead);
    return end_is_ready(relay->end);
}

static uint64_t fill_offload(struct step *step, const struct leg *leg, const struct leg *relay,
                             const struct pack_limits *limits)
{
    if (!step->offload)
        step->offload = xcalloc(1, sizeof(*step->offload));

    struct offload *offload = step->offload;
    offload->from = relay ? relay->end : leg->copy->source;
    offload->port_id = leg->route.port_id;
    offload->copy_format = leg->route.copy_format;
    offload->fast_copy_only = leg->route.fast_copy_only;
    offload->count =
        pack_ranges(leg->copy->spec.ranges, leg->issued, limits, relay != NULL, offload->ranges);

    uint64_t length = 0;
    for (size_t i = 0; i < offload->count; i++)
        length += offload->ranges[i].length;
    return length;
}

static uint32_t offload_depth(const struct leg *leg, struct depth_search *search)
{
    const struct piece *oldest = STAILQ_FIRST(&leg->pieces);

    if (!oldest)
        return 1;

    uint32_t usual = (uint32_t)MIN(MAX(BYTES_IN_FLIGHT / oldest->length, LEAST_DEPTH), MOST_DEPTH);
    return search ? depth_choose(search, 1, usual, MOST_DEPTH) : usual;
}

uint64_t offload_step_start(struct leg *leg, struct offer offer)
{
    struct copy *copy = leg->copy;
    const struct route *route = &leg->route;
    const struct leg *relay = route->feeder == FEEDER_SOURCE ? NULL : &copy->legs[route->feeder];
    struct access access;

    if (!leg->end->ops->access(leg->end, route->port_id, &access))
        return 0;

    struct depth_search *search = copy_join_search(copy, &access.gate->offload_depth,
                                                   copy_may_search(copy, access.gate, &offer));
    if (!leg_takes_piece(leg, offload_depth(leg, search)) || !end_is_ready(copy->source) ||
        !step_passes_gate(copy, access.gate, true, false, &offer))
        return 0;

    struct pack_limits limits = limits_for(leg, &access, offer.max_bytes);
    if (relay && !limit_to_relay(leg, relay, &limits))
        return 0;

    struct step *step = step_begin(copy, leg_next_span(leg), 0);
    step->search = search;
    step->span.length = fill_offload(step, leg, relay, &limits);
    assert(step->span.length > 0); /* the planner offloads only where the limits allow a grain */

    struct piece *piece = step_add_piece(step, leg);
    piece->fast = route->path == ROUTE_FAST;
    if (relay) {
        leg->relays |= leg_bit(relay);
        leg->was_relayed = true;
    }
    gate_charge(access.gate, copy, offer.now, piece->length);
    step_submit(step, &piece->io,
                &(struct io){.kind = IO_OFFLOAD,
                             .end = leg->end,
                             .offset = step->span.destination,
                             .length = piece->length,
                             .offload = step->offload,
                             .done = offload_done});
    return piece->length;
}
