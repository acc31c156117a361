#include "room.h"

/* Fewer buffers are more likely to be in the processor's cache when they are written. */
#define LEAST_DEPTH 8
#define MOST_DEPTH 64

uint64_t zero_limit(const struct copy *copy, struct end *end)
{
    struct access access;

    if (!copy->spec.sparse || end->cannot_zero || end->format.metadata_size ||
        !end_access(end, &access))
        return 0;
    return access.max_zero;
}

static void choose_depth(const struct copy *copy, struct room *room, struct gate *first,
                         const struct offer *offer)
{
    room->search = step_join_search(copy, &first->host_depth, first, room->source.gate, offer);
    room->depth = room->search
                      ? depth_choose(room->search, LEAST_DEPTH, USUAL_HOST_DEPTH, MOST_DEPTH)
                      : step_depth(copy, USUAL_HOST_DEPTH);
}

bool room_find(const struct leg_group *group, struct room *room, struct offer *offer)
{
    const struct copy *copy = group->copy;

    if (!end_access(copy->spec.source, &room->source) ||
        !step_passes_gate(copy, room->source.gate, true, true, offer))
        return false;
    room->max_transfer = MIN(room->source.max_transfer, BUFFER_SIZE);
    room->max_zero = UINT64_MAX;
    room->write_unit = room->best_write = room->write_base = 0;
    for (size_t i = 0; i < group->count; i++) {
        struct end *end = leg_destination(group->legs[i]);
        struct access access;

        if (!end_access(end, &access))
            return false;
        if (i == 0)
            choose_depth(copy, room, access.gate, offer);
        if (!step_fits_leg(group->legs[i], room->depth) ||
            !step_passes_gate(copy, access.gate, false, true, offer))
            return false;
        room->gates[i] = access.gate;
        room->max_transfer = MIN(room->max_transfer, access.max_transfer);
        room->max_zero = MIN(room->max_zero, zero_limit(copy, end));
        if (access.write_unit > room->write_unit) {
            room->write_unit = access.write_unit;
            room->best_write = access.best_write;
            room->write_base = end->base;
        }
    }
    return true;
}

uint64_t room_add_pieces(struct step *step, const struct leg_group *group, const struct room *room,
                         double now)
{
    uint32_t depth = MIN(room->depth, MOST_DEPTH);
    bool source_charged = false;

    for (size_t i = 0; i < group->count; i++) {
        step_add_piece(step, group->legs[i], FEEDER_SOURCE);
        gate_charge(room->gates[i], step->copy, now, step->span.length);
        gate_widen(room->gates[i], now, depth);
        source_charged |= room->gates[i] == room->source.gate;
    }
    if (!source_charged)
        gate_charge(room->source.gate, step->copy, now, step->span.length);
    gate_widen(room->source.gate, now, depth);
    return step->span.length * group->count;
}
