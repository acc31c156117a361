/* Flushes and confirmations, which the ends on one namespace share so that one serves many jobs. */
#pragma once

#include "../end_ops.h"

/* Starts an IO_FLUSH or an IO_CONFIRM. */
void flush_join(struct io *io);
/* Makes later flushes cover this port too: a Flush covers only its own controller's writes. */
void flush_note_write(struct end *end, uint64_t port_id);
/* How many ports were lost with writes that no Flush can reach any more. */
uint64_t flush_ports_lost(const struct end *end);

/* The usable port with this ID, or the best one if `id` is 0. NULL if there is none. */
static inline const struct port *usable_port(const struct nvme_namespace *ns, uint64_t id)
{
    const struct port *port;

    TAILQ_FOREACH(port, &ns->ports, entry) {
        if (port->usable && (id == 0 || port->id == id))
            return port;
    }
    return NULL;
}
