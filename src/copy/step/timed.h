/* Has the steps of a route that is being timed take part in the measurement. */
#pragma once

#include "step.h"

/* Whether the leg may start a step now. It may lower the offer to what the round still takes. */
bool timed_admits(struct copy *copy, const struct leg *leg, struct offer *offer);
/* For a piece that has just been added, and for one that is about to end. */
void timed_join(struct piece *piece);
void timed_leave(struct piece *piece, bool succeeded);
