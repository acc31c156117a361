/* One operation on an end. */
#pragma once

#include "pool.h"
#include "reachd/copy/ranges.h"
#include "reachd/copy/route.h"
#include "reachd/nvme/allocation.h"
#include "reachd/nvme/io.h"
#include "reachd/topology/topology.h"

#include <errno.h>

/* The status of an operation that was never sent, because its end had no path or had changed. */
#define IO_NOT_SENT (-ENOLINK)

enum io_kind {
    IO_READ,
    IO_WRITE,
    IO_ZERO,
    IO_OFFLOAD, /* a Copy command or a reflink, to this end */
    IO_FLUSH,
    IO_CONFIRM, /* brings what end_ops.check() sees up to date */
    IO_MAP,
};

/* What an offload reads. The ranges land side by side. */
struct offload {
    struct end *from;
    uint64_t port_id;
    uint8_t copy_format;
    bool fast_copy_only;
    uint64_t volumes_version; /* of the tables that it was fitted to */
    size_t count;
    struct range ranges[COPY_MAX_SOURCES];
    uint8_t wire[COPY_MAX_SOURCES * 40] __attribute__((aligned(8)));
};

/* Where a part of an end holds data; the rest of that part reads as zero. */
struct extent_map {
    uint64_t start, end;
    size_t count;
    struct extent {
        uint64_t start, end;
    } extents[ALLOCATION_MAX_EXTENTS];
    uint8_t wire[ALLOCATION_REPLY_SIZE] __attribute__((aligned(8)));
};

struct io {
    enum io_kind kind;
    struct end *end;
    uint64_t offset, length; /* data bytes from the end's base; metadata comes on top */
    struct slice slice;
    uint8_t *data; /* within `slice` */
    struct offload *offload;
    struct extent_map *map;
    uint64_t zero_before;    /* IO_READ: what lies before this offset is replaced by zeroes */
    struct latency *latency; /* where to record its duration, or NULL */
    bool is_sample;          /* a read that checks a Copy; its duration is not recorded */
    void (*done)(struct io *io);
    int status; /* as in struct request */

    struct gate *gate;
    double started;
    uint64_t version; /* of the topology, when it was submitted */
    TAILQ_ENTRY(io) entry;
    union { /* the end's own */
        struct request request;
        struct deferred deferred;
        struct {
            struct work work;
            int (*call)(struct io *io);
        } blocking;
        struct {
            struct ring_op op;
            uint64_t moved;
            bool direct;
        } file;
    };
};

TAILQ_HEAD(io_list, io);

/* Starts `io` once `gate` has room; at once if `gate` is NULL. */
void io_submit(struct io *io, struct gate *gate);

/* For the gates: hands `io` to the operation of its end that starts it. */
void io_start(struct io *io);

/* For the ends: from a callback, and from anywhere. */
void io_finish(struct io *io, int status);
void io_finish_soon(struct io *io, int status);

/* "reading", "writing" and so on. */
const char *io_verb(enum io_kind kind);
