/* What the files of this folder know of a volume. */
#pragma once

#include "beneath.h"
#include "lease.h"
#include "reachd/copy/volume.h"

struct volume_end {
    struct end end;
    struct volume view; /* `end.volume` points here */
    struct lease lease;
    struct beneath beneath;
    struct topology_subscription subscription;
    struct lease_waiter closer;
    struct confirmation *settled;
};

static inline struct volume_end *volume_of(const struct end *end)
{
    return container_of(end->volume, struct volume_end, view);
}
