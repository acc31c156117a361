#include "kinds.h"

#include "reachd/nvme/protection.h"

/* A leg gets the first kind that suits it. */
static const struct step_kind *const kinds[] = {&compare_step, &tail_step, &offload_step,
                                                &host_step};

/* NULL while the leg has no route to copy by. */
static const struct step_kind *kind_for(const struct copy *copy, const struct leg *leg)
{
    enum route_path path = leg_route(leg)->path;

    if (leg_cursor(leg)->pass == PASS_COPY && (path == ROUTE_WAIT || path == ROUTE_REFUSED))
        return NULL;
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
    const struct copy *copy = group->copy;
    uint64_t last = UINT64_MAX, next = UINT64_MAX;

    group->count = 0;
    for (size_t i = 0; i < copy->spec.destination_count; i++) {
        struct leg *leg = copy->legs[i];
        uint64_t position = leg_cursor(leg)->issued;

        if (!(leg_wants_piece(leg) || leg_is_starting(leg)) || position == copy->total ||
            kind_for(copy, leg) != kind || !end_is_ready(leg_destination(leg)))
            continue;
        if (position < last) {
            next = last;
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
        const struct step_kind *kind = leg_wants_piece(leg) ? kind_for(copy, leg) : NULL;

        copy->next_leg = (copy->next_leg + 1) % count;
        if (!kind || kind == gathered)
            continue;
        group.legs[0] = leg;
        group.count = 1;
        group.max_length = UINT64_MAX;
        if (kind->is_shared && count > 1)
            gather_legs(&group, gathered = kind);
        if (group.count)
            charge = kind->start(&group, offer);
    }
    return charge;
}
