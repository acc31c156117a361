/* What a namespace's operations ask about its reservations. */
#pragma once

#include "../end_ops.h"
#include "reachd/copy/reservation.h"

/* The usable port with this ID, or the best one for 0, among those that a reservation admits. */
const struct port *reservation_port(const struct end *end, uint64_t id);

/* Does an IO_CONFIRM, and then looks at the reservations, and takes the end's own if it is due. */
void reservation_confirm(struct io *io);

/* Fails if the last look found the end reserved against us, or its own reservation lost. */
int reservation_check(const struct end *end, struct error *error);

void reservation_forget(struct end *end);
