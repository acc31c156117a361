#include "kinds.h"

#include "../stream/digest_step.h"
#include "extent.h"
#include "reachd/nvme/protection.h"
#include "timed.h"

/* A leg gets the first kind that suits it. */
static const struct step_kind *const kinds[] = {&digest_step,  &compare_step, &leap_step,
                                                &diff_step,    &tail_step,    &narrow_step,
                                                &offload_step, &host_step};

/* For how many bytes the leg's route holds; 0 while it has none to copy by. */
static uint64_t route_length(struct copy *copy, struct leg *leg)
{
    const struct route *route = leg_route(leg);

    if (leg_cursor(leg)->pass != PASS_COPY)
        return UINT64_MAX;
    if (route->path == ROUTE_WAIT || route->path == ROUTE_REFUSED)
        return 0;
    return route->by_extent.plan ? extent_follow(copy, leg) : UINT64_MAX;
}

/* A device would copy the true bytes, so it is the host that puts zeroes in their place. */
static bool is_at_held_bytes(const struct copy *copy, const struct leg *leg)
{
    const struct route *route = leg_route(leg);

    return leg_cursor(leg)->issued < copy->held && leg_cursor(leg)->pass == PASS_COPY &&
           route->path != ROUTE_HOST && route->feeder == FEEDER_SOURCE;
}

/* NULL while the leg has no route. `length` is the most that a step of that kind may take. */
static const struct step_kind *kind_for(struct copy *copy, struct leg *leg, uint64_t *length)
{
    *length = route_length(copy, leg);
    if (*length == 0 || !copy_ready_after(copy, leg_cursor(leg)->issued))
        return NULL;
    if (is_at_held_bytes(copy, leg)) {
        *length = MIN(*length, copy->held - leg_cursor(leg)->issued);
        return &host_step;
    }
    for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
        if (kinds[i]->suits(copy, leg))
            return kinds[i];
    }
    return NULL;
}

/* Reference tags are moved in the buffer, so it serves only legs that put it at the same LBA. */
static bool can_share(const struct end *a, const struct end *b)
{
    return !format_tags_follow_lba(&a->format) || a->base == b->base;
}

/*
 * The legs that are furthest behind go first, so that they catch up and the source is read once.
 * For the same reason a leg that is still starting is waited for. One with a setback is not.
 */
static void gather_legs(struct leg_group *group, const struct step_kind *kind)
{
    struct copy *copy = group->copy;
    uint64_t last = UINT64_MAX, next = UINT64_MAX, length;

    group->count = 0;
    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        struct leg *leg = copy->legs[i];
        uint64_t position = leg_cursor(leg)->issued;

        if (!(leg_wants_piece(leg) || leg_is_starting(leg)) || position == copy->total ||
            kind_for(copy, leg, &length) != kind || !end_is_ready(leg_destination(leg)))
            continue;
        if (length < copy->total - position)
            next = MIN(next, position + length);
        if (position < last) {
            next = MIN(next, last);
            last = position;
            group->count = 0;
        }
        if (position > last)
            next = MIN(next, position);
        else if (!group->count || can_share(leg_destination(group->legs[0]), leg_destination(leg)))
            group->legs[group->count++] = leg;
    }
    group->max_length = next - last;
}

uint64_t step_start_next(struct copy *copy, struct offer offer)
{
    size_t count = copy->spec.destination_count;
    const struct step_kind *gathered = NULL;
    struct leg_group group;
    uint64_t charge = 0;

    group.copy = copy;
    for (size_t tried = 0; tried < count && charge == 0; tried++) {
        struct leg *leg = copy->legs[copy->next_leg];
        const struct step_kind *kind =
            leg_wants_piece(leg) ? kind_for(copy, leg, &group.max_length) : NULL;

        copy->next_leg = (copy->next_leg + 1) % count;
        if (!kind || kind == gathered)
            continue;
        group.legs[0] = leg;
        group.count = 1;
        if (kind->is_shared && count > 1)
            gather_legs(&group, gathered = kind);

        struct offer own = offer;
        if (group.count && timed_admits(copy, group.legs[0], &own))
            charge = kind->start(&group, own);
    }
    return charge;
}
