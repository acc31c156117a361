/* By the device: one Copy command, or one reflink, from the source or from a relay. */
#include "../pack.h"
#include "../proof/check.h"
#include "../volume/bypass.h"
#include "step.h"

#include <assert.h>

/* A few large commands keep a device busy; small ones need more. */
#define BYTES_IN_FLIGHT (32 * MIB)
#define LEAST_DEPTH 2
#define MOST_DEPTH 16
#define LARGE MIB
/* A relay that is still being written is read in parts of this size, not as each write ends. */
#define RELAY_BATCH (4 * MIB)

static struct pack_limits limits_for(const struct copy *copy, const struct leg *leg,
                                     const struct access *access, uint64_t max_bytes)
{
    const struct copy_limits *device = &leg_route(leg)->limits;
    uint64_t block_size = leg_destination(leg)->format.block_size;
    uint64_t wanted =
        copy->spec.command_bytes ? copy->spec.command_bytes : access->gate->offload_bytes;

    /* Round sizes keep the commands aligned to the device's, or the file system's, own units. */
    wanted = MIN(MIN(wanted, max_bytes), check_command_bytes(leg_route(leg)));
    wanted = align_down(wanted, wanted > LARGE ? LARGE / 4 : 4 * KIB);
    wanted = MAX(wanted, MAX(copy->grain, 4 * KIB));
    return (struct pack_limits){
        .range_bytes = device->range_blocks * block_size,
        .total_bytes = MIN(wanted, device->command_blocks * block_size),
        .ranges = MIN(device->ranges,
                      access->max_transfer / copy_source_size(leg_route(leg)->copy_format)),
        .grain = copy->grain,
    };
}

/* False while the relay is not far enough ahead. */
static bool limit_to_relay(const struct copy *copy, const struct leg *leg, const struct leg *relay,
                           struct pack_limits *limits)
{
    uint64_t readable = leg_readable(relay), issued = leg_cursor(leg)->issued;
    uint64_t ahead = readable > issued ? readable - issued : 0;

    if (ahead == 0 ||
        (readable < MIN(copy->total, copy->ready) && ahead < MIN(limits->total_bytes, RELAY_BATCH)))
        return false;
    limits->total_bytes = MIN(limits->total_bytes, ahead);
    return end_is_ready(leg_destination(relay));
}

static uint64_t fill_offload(struct step *step, const struct leg *leg, const struct leg *relay,
                             const struct pack_limits *limits)
{
    if (!step->offload)
        step->offload = xcalloc(1, sizeof(*step->offload));

    struct offload *offload = step->offload;
    offload->from = relay ? leg_destination(relay) : step->copy->spec.source;
    offload->port_id = leg_route(leg)->port_id;
    offload->copy_format = leg_route(leg)->copy_format;
    offload->fast_copy_only = leg_route(leg)->fast_copy_only;
    offload->count = pack_ranges(step->copy->spec.ranges, leg_cursor(leg)->issued, limits,
                                 relay != NULL, offload->ranges);
    if (leg_route(leg)->by_extent.plan)
        bypass_fit(offload, leg_destination(leg), step->copy->grain);

    uint64_t length = 0;
    for (size_t i = 0; i < offload->count; i++)
        length += offload->ranges[i].length;
    return length;
}

static uint32_t offload_depth(const struct leg *leg, struct depth_search *search)
{
    const struct piece *oldest = STAILQ_FIRST(&leg_pieces(leg)->list);

    if (!oldest)
        return 1;

    uint32_t usual = (uint32_t)MIN(MAX(BYTES_IN_FLIGHT / oldest->length, LEAST_DEPTH), MOST_DEPTH);
    return search ? depth_choose(search, 1, usual, MOST_DEPTH) : usual;
}

static bool offload_suits(const struct copy *copy, const struct leg *leg)
{
    (void)copy;
    return leg_route(leg)->path != ROUTE_HOST;
}

static uint64_t offload_start(const struct leg_group *group, struct offer offer)
{
    struct copy *copy = group->copy;
    struct leg *leg = group->legs[0];
    struct end *end = leg_destination(leg);
    const struct route *route = leg_route(leg);
    const struct leg *relay = route->feeder == FEEDER_SOURCE ? NULL : copy->legs[route->feeder];
    struct access access;

    if (!end->ops->access(end, route->port_id, &access))
        return 0;

    struct depth_search *search =
        step_join_search(copy, &access.gate->offload_depth, access.gate, access.gate, &offer);
    if (!step_fits_leg(leg, step_depth(copy, offload_depth(leg, search))) ||
        !end_is_ready(copy->spec.source) ||
        !step_passes_gate(copy, access.gate, true, false, &offer) ||
        !check_admits(copy, leg, access.gate))
        return 0;

    struct pack_limits limits = limits_for(copy, leg, &access, offer.max_bytes);
    limits.total_bytes = MIN(limits.total_bytes, group->max_length);
    if (relay && !limit_to_relay(copy, leg, relay, &limits))
        return 0;

    struct step *step = step_begin(copy, step_next_span(copy, leg), 0);
    step->search = search;
    step->span.length = fill_offload(step, leg, relay, &limits);
    assert(step->span.length > 0); /* the planner offloads only where the limits allow a grain */

    struct piece *piece = step_add_piece(step, leg, route->feeder);
    piece->fast = route->path == ROUTE_FAST;
    gate_charge(access.gate, copy, offer.now, piece->length);
    check_and_offload(piece, access.gate);
    return piece->length;
}

const struct step_kind offload_step = {.suits = offload_suits, .start = offload_start};
