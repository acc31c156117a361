/* The route for one pair of ends. docs/copying.md has the table that it follows. */
#pragma once

#include "reachd/plan/plan.h"

struct pair {
    const struct end *from, *to;
    const struct end *above; /* the destination, if `to` stands for one of its extents */
    enum path_choice choice;
    uint32_t grain;               /* see copy_grain() */
    uint64_t job_bytes;           /* what the job copies to each destination */
    bool keeps_lbas;              /* every block lands at the LBA that it came from */
    const struct leg_status *leg; /* of `to`; NULL before the job starts */
};

/* Whether an end that is a namespace has no path just now. If so, `route` says that. */
bool pair_waits(const struct pair *pair, struct route *route);
/* Fills in all of `route` but its feeder. */
void pair_route(const struct pair *pair, struct route *route);

/* What one controller's associations say of two namespaces, or 0. */
uint8_t pair_characteristic(const struct nvme_namespace *from, const struct nvme_namespace *to,
                            const struct controller *controller);
