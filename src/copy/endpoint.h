/* The inside of an end, and the table of operations that each kind of end fills in. */
#pragma once

#include "engine.h"
#include "io.h"
#include "volume.h"

/* What an end can do just now. */
struct access {
    struct gate *gate;
    uint64_t max_transfer; /* bytes of one read or write, metadata included */
    uint64_t max_zero;     /* bytes of one IO_ZERO; 0 if it cannot */
    bool can_map;
};

struct endpoint_ops {
    /* False while there is no path. `port_id` is 0 for the best one. */
    bool (*access)(struct endpoint *end, uint64_t port_id, struct access *out);
    /* Fails if this is no longer the storage that was opened, with `needed` bytes. No I/O. */
    int (*check)(const struct endpoint *end, uint64_t needed, struct error *error);
    /* Ends in io_finish(), never from inside this call. */
    void (*start)(struct io *io);
};

struct endpoint {
    struct end public;
    const struct endpoint_ops *ops;
    struct engine *engine;
    struct volume *volume;
    struct gate *gate;                /* the one it used last, */
    uint64_t gate_port, gate_version; /* for this port, as of this version of the topology */
    bool destination;
    bool allow_mounted;
    bool cannot_zero;    /* it refused an IO_ZERO */
    uint64_t blank_from; /* all from here on read as zero when the copy began */

    dev_t partition; /* 0 unless the end is one */
    bool claimed;    /* as a destination; only the volume's chores touch this */
    bool written;
    bool table_written; /* where a partition table may lie */

    /* Files and other block devices. */
    int fd, direct_fd;
    uint64_t confirmed_size;
};

static inline struct endpoint *endpoint_of(struct end *end)
{
    return container_of(end, struct endpoint, public);
}

/* Moves when writes that were not flushed may have been lost. */
static inline uint64_t endpoint_epoch(const struct endpoint *end)
{
    return end->public.ns ? end->public.ns->epoch + end->volume->ports_lost : 0;
}

static inline bool endpoint_access(struct endpoint *end, struct access *out)
{
    return end->ops->access(end, 0, out);
}

static inline bool endpoint_is_ready(struct endpoint *end)
{
    struct access unused;

    return endpoint_access(end, &unused);
}

void namespace_end_init(struct endpoint *end, const struct namespace_window *window);

/* On a helper thread: fills in `end` from its descriptor. */
int file_end_inspect(struct endpoint *end, struct error *error);
/* On a helper thread: makes a destination file at least `size` long, and sets `blank_from`. */
int file_end_prepare(struct endpoint *end, uint64_t size, uint64_t *blank_from,
                     struct error *error);
void file_end_close(struct endpoint *end);
extern const struct endpoint_ops file_ops;
