/* The namespaces beneath a volume, each as an end of its own. These ends claim nothing. */
#pragma once

#include "../end_ops.h"
#include "lineage.h"

struct footing {
    dev_t device;
    struct end *end;
    enum footing_state {
        FOOTING_UNUSED, /* only device-mapper has sent it anything */
        FOOTING_USED,   /* a Copy went straight to it */
        FOOTING_FORMER, /* it has left the volume; a step or a route may still point to its end */
    } state;
    uint64_t epoch; /* its end's, when it became FOOTING_USED */
};

struct beneath {
    size_t count;
    struct footing *footings;
    bool has_unknown; /* the topology does not know one of the NVMe devices */
    uint64_t former_epochs;
};

/* Looks the stack's NVMe devices up in the topology. Returns whether the result is another. */
bool beneath_update(struct beneath *beneath, const struct end *volume,
                    const struct lineage *lineage);
void beneath_free(struct beneath *beneath);

/* The end for a disk or partition of the stack, or NULL if it is not a known namespace. */
struct end *beneath_find(const struct beneath *beneath, dev_t device);
/* The end that has this port, or NULL. */
struct end *beneath_find_port(const struct beneath *beneath, uint64_t port_id);

/* From now on, the volume's flushes, confirmations and epoch include this end. */
void beneath_use(struct beneath *beneath, const struct end *end);
/* Whether each end that was used has a path. */
bool beneath_is_ready(const struct beneath *beneath);
/* As end_ops.epoch(). It also moves when an end that was used leaves, unflushed for all we know. */
uint64_t beneath_epoch(const struct beneath *beneath);
