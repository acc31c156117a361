/*
 * The table of operations that each kind of end fills in. A kind lives in a sub-folder, and is
 * listed in end.c. Operations marked "blocks" run on a helper thread, and the others on the loop.
 */
#pragma once

#include "engine.h"
#include "io.h"
#include "reachd/nvme/status.h"
#include "storage.h"

#include <sys/stat.h>

/* What an end can do just now. */
struct access {
    struct gate *gate;
    uint64_t max_transfer; /* bytes of one read or write, metadata included */
    uint64_t max_zero;     /* bytes of one IO_ZERO; 0 if it cannot */
    uint64_t write_unit;   /* writes should start and end at multiples of it on the device; or 0 */
    uint64_t best_write;   /* a multiple of `write_unit` that is better still; or 0 */
    bool can_map;          /* IO_MAP finds its holes */
};

struct end_ops {
    size_t size; /* of the kind's own structure, which begins with a `struct end` */

    /* Blocks. Whether a caller's descriptor is an end of this kind. */
    bool (*matches)(const struct end_request *request, const struct stat *status);
    /* Blocks. Fills in the end from its descriptor. */
    int (*open)(struct end *end, const struct stat *status, struct error *error);
    /* Optional. Completes `open` with what only the loop may look at, such as the topology. */
    int (*attach)(struct end *end, struct error *error);
    /* Optional. Comes first in end_close(), and calls back once no command can still land. */
    void (*settle)(struct end *end, struct confirmation *settled);
    /* Optional. Frees what the kind holds, also after a failed `open`. */
    void (*finish)(struct end *end);

    /* Optional. Names the block devices that the next three find in `storage->disks`. */
    void (*name_disks)(const struct end *end, struct disk_query *query);
    /* Optional; blocks. Keeps others off a destination, or checks that a source is at rest. */
    int (*claim)(struct end *end, struct error *error);
    /* Optional; blocks. Makes a claimed end ready for I/O, at the start and after a setback. */
    int (*prepare)(struct end *end, struct storage_call *call);
    /* Optional; blocks. Undoes `claim`, if there was one. The descriptors are closed afterwards. */
    void (*release)(struct end *end, const struct storage_call *call);

    /* False while there is no path. `port_id` is 0 for the best one. */
    bool (*access)(struct end *end, uint64_t port_id, struct access *out);
    /* Fails if this is no longer the storage that was opened, with `needed` bytes. No I/O. */
    int (*check)(const struct end *end, uint64_t needed, struct error *error);
    /* Optional. A number that moves when writes that were not flushed may have been lost. */
    uint64_t (*epoch)(const struct end *end);
    /*
     * Starts an operation, through io_start().
     * It ends in io_finish(), never from inside this call.
     */
    void (*start)(struct io *io);
    /* Optional. Takes the place of `start` for an IO_OFFLOAD to this end, or from it to any. */
    void (*start_offload)(struct io *io);

    /* Whether an operation that failed with `status` is worth another try, or another way. */
    enum status_class (*classify)(enum io_kind kind, int status);
    struct status_text (*describe)(int status);
    /* Optional. The seconds that the device, by `status`, asks us to wait before another try. */
    double (*retry_delay)(const struct end *end, int status);
    /*
     * Hears of the failure that set a leg back. True if the end will do that operation in another
     * way from now on, so that the failure does not count.
     */
    bool (*adapt)(struct end *end, enum io_kind kind, int status);
};

static inline uint64_t end_epoch(const struct end *end)
{
    return end->ops->epoch ? end->ops->epoch(end) : 0;
}

static inline bool end_access(struct end *end, struct access *out)
{
    return end->ops->access(end, 0, out);
}

static inline bool end_is_ready(struct end *end)
{
    struct access unused;

    return end_access(end, &unused);
}

/* An end with no descriptor, no names and no storage yet. */
struct end *end_create(struct engine *engine, const struct end_ops *ops, bool destination);
void end_forget_names(struct end *end);
/* For an end that has no claim and no descriptor; others need end_close(). */
void end_free(struct end *end);

/* Notes what end_close() will have to tell Linux about. */
void end_note_write(struct end *end, uint64_t offset, uint64_t length);
