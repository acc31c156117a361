/* One end of a copy: a namespace or a partition of one, a file, a volume or another device. */
#pragma once

#include "reachd/copy/footprint.h"
#include "reachd/copy/warning.h"
#include "reachd/topology/topology.h"

struct claim;
struct engine;
struct reservation;
struct shortcut;
struct volume;

/* What the policy and the planner call an end. The engine goes by capabilities instead. */
enum end_kind {
    END_NAMESPACE,
    END_FILE,
    END_DEVICE
};

enum end_capability {
    END_GROWS = 1 << 0,     /* as a destination, it is extended to hold the copy */
    END_HAS_TAIL = 1 << 1,  /* as a source, it may end inside a block of the destination */
    END_EXCLUSIVE = 1 << 2, /* its claim keeps other writers off */
    END_HAS_TABLE = 1 << 3, /* it is a whole disk, so Linux reads a partition table from it */
    END_REFLINKS = 1 << 4,  /* it can share blocks with another end on the same `device` */
    END_STREAM = 1 << 5,    /* it is a pipe, which goes only forwards; see stream.h */
};

/* Hears that the bytes of an end lie elsewhere now, or can be reached in another way. */
struct end_watcher {
    void (*changed)(struct end_watcher *watcher);
};

struct end {
    enum end_kind kind;
    unsigned capabilities;
    const char *name;     /* for messages */
    const char *identity; /* of its namespace, disk or file, on which `base` places it */
    /*
     * What the journal keeps to know the end again; see end_recognize(). NULL if nothing would do,
     * and a job must not be resumed. That of a source file follows our own writes to the file.
     */
    const char *fingerprint;
    const char *former_fingerprint; /* what release 0.1.0 recorded instead, or NULL */
    const char *device;             /* equal for ends on one subsystem or file system */
    struct nvme_namespace *ns;      /* END_NAMESPACE only */
    const struct volume *volume;    /* of an END_DEVICE of device-mapper; see volume.h */
    dev_t number, disk;             /* END_DEVICE only: its own, and its whole disk's */
    uint64_t base, size;            /* bytes; offsets in a job count from `base` */
    struct footprint footprint;     /* where its bytes lie, under all their names */
    struct block_format format;     /* when it was opened; a file has blocks of one byte */

    /* The rest is private to copy/. */
    const struct end_ops *ops;
    struct engine *engine;
    struct warning_sink *warnings;
    const struct shortcut *shortcut; /* of an export, or NULL */
    struct end_watcher *watcher;     /* the copy that uses it, or NULL */
    struct storage *storage;
    struct claim *claim;             /* or NULL; only its storage calls touch this */
    struct reservation *reservation; /* what a namespace knows of its reservations, or NULL */
    struct gate *gate;               /* the one that it used last */
    int fd, direct_fd;               /* -1 unless the caller passed a descriptor */
    dev_t partition;                 /* 0 unless the end is one */
    bool destination;
    bool allow_mounted;
    bool cannot_zero; /* it refused an IO_ZERO */
    bool written;
    bool table_written;      /* where a partition table may lie */
    uint64_t blank_from;     /* everything from here on read as zero when the copy began */
    uint64_t confirmed_size; /* of a descriptor, at the last IO_CONFIRM */
};

static inline bool end_can(const struct end *end, enum end_capability capability)
{
    return end->capabilities & capability;
}

struct end_request {
    struct namespace_window window; /* the end, unless `window.ns` is NULL */
    int fd;                         /* otherwise the caller's descriptor, which is taken over */
    const char *name;               /* the caller's word for the descriptor; only shown */
    bool destination;
    bool may_stream; /* a pipe is taken as a stream, instead of being refused */
    bool exports;    /* a socket leads to an NBD server */
    /* These last as long as the end. */
    const struct shortcut *shortcut; /* to the bytes of an export, or NULL */
    struct warning_sink *warnings;
};

/* `end` is NULL if `error` is not. */
typedef void end_callback(void *context, struct end *end, const struct error *error);

/* Finds out what the end is, and claims nothing. An NVMe device's descriptor is its namespace. */
void end_open(struct engine *engine, const struct end_request *request, end_callback *done,
              void *context);

enum end_match {
    END_SAME,
    END_MODIFIED, /* the same file, but it was written to since it was recorded as a source */
    END_OTHER,
};

/* Compares an end with the fingerprint that this or an earlier release recorded for it. */
enum end_match end_recognize(const struct end *end, const char *fingerprint);
/* Whether both are fingerprints of one file, perhaps taken under different mounts. */
bool fingerprints_name_one_file(const char *a, const char *b);

/*
 * Keeps mounts, QEMU and other careful users off a destination until it is closed, under every name
 * that its bytes have. Jobs do not keep each other off. A source is refused if one of those users
 * may write to it, unless `allow_mounted`. Ask the policy first.
 */
void end_claim(struct end *end, bool allow_mounted, end_callback *done, void *context);

/* -ENOTSUP, naming it, for a format that no copy can carry. copy_check() includes this. */
int end_check_format(const struct end *end, struct error *error);

/* Not while a claim is pending or a copy uses it. `closed` (or NULL) runs once it is released. */
void end_close(struct end *end, void (*closed)(void *context), void *context);
