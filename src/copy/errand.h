/*
 * An errand reads, writes or zeroes a short extent outside any step, one command after another. It
 * has a buffer of its own, so it never waits for those of the copies. It makes no second try.
 */
#pragma once

#include "end_ops.h"

struct errand {
    enum io_kind kind; /* IO_READ, IO_WRITE or IO_ZERO */
    struct end *end;
    uint64_t offset, length; /* multiples of the end's block size */
    uint8_t *into;           /* IO_READ */
    const uint8_t *from;     /* IO_WRITE */
    /* `failed` is the operation that failed, or NULL. Never called from inside errand_start(). */
    void (*done)(struct errand *errand, const struct io *failed);

    /* The rest is private. */
    struct io io;
    struct buffer buffer;
    uint64_t moved;
    bool writes_zeroes; /* as data, since the end did not take an IO_ZERO */
};

/* `length` is not 0, and the end has no metadata unless it is only read. */
void errand_start(struct errand *errand);
