/* What the source, the legs of a group and their gates allow one step through the host. */
#pragma once

#include "step.h"

#define USUAL_HOST_DEPTH 16

struct room {
    struct access source;
    struct gate *gates[COPY_MAX_DESTINATIONS];
    uint64_t max_transfer, max_zero;
    uint64_t write_unit, best_write, write_base; /* of the destination with the largest unit */
    struct depth_search *search;                 /* or NULL */
    uint32_t depth;
};

/* False if the step has to wait. Lowers the offer to what the gates' rates allow. */
bool room_find(const struct leg_group *group, struct room *room, struct offer *offer);
/* Adds a piece for each leg and pays at each gate. Returns the bytes to charge the job. */
uint64_t room_add_pieces(struct step *step, const struct leg_group *group, const struct room *room,
                         double now);

/* The bytes of one IO_ZERO, or 0 if the end's zeroes have to be written like any data. */
uint64_t zero_limit(const struct copy *copy, struct end *end);
