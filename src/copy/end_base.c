/* What every kind of end is built on. */
#include "end_ops.h"

#include <stdlib.h>

/* Partition tables lie at the start of a disk, and GPT keeps another at its end. */
#define TABLE_AREA MIB

struct end *end_create(struct engine *engine, const struct end_ops *ops, bool destination)
{
    struct end *end = xcalloc(1, ops->size);

    *end = (struct end){.ops = ops,
                        .engine = engine,
                        .fd = -1,
                        .direct_fd = -1,
                        .destination = destination,
                        .blank_from = UINT64_MAX,
                        .confirmed_size = UINT64_MAX};
    return end;
}

void end_forget_names(struct end *end)
{
    free((char *)end->name);
    free((char *)end->identity);
    free((char *)end->fingerprint);
    free((char *)end->former_fingerprint);
    free((char *)end->device);
}

void end_free(struct end *end)
{
    if (end->ops->finish)
        end->ops->finish(end);
    if (end->storage)
        storage_put(end->storage);
    end_forget_names(end);
    footprint_free(&end->footprint);
    free(end);
}

void end_note_write(struct end *end, uint64_t offset, uint64_t length)
{
    end->written = true;
    if (end_can(end, END_HAS_TABLE) &&
        (offset < TABLE_AREA || offset + length + TABLE_AREA > end->size))
        end->table_written = true;
}
