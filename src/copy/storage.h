/* What the ends on one namespace, disk or file share: its devices, and a queue of calls. */
#pragma once

#include "claim/disks.h"
#include "reachd/copy/end.h"

enum storage_call_kind {
    STORAGE_CLAIM,
    STORAGE_PREPARE, /* claims again, and writes back what Linux has cached */
    STORAGE_RELEASE, /* drops what Linux has cached, then the claim and the descriptors */
};

/* A call that blocks. The calls of one storage run one after another, on a helper thread. */
struct storage_call {
    enum storage_call_kind kind;
    struct end *end;
    bool first;        /* STORAGE_PREPARE: the first for this destination since its copy began */
    bool only_extends; /* STORAGE_PREPARE: the copy is under way, and has just learnt its length */
    uint64_t size;     /* STORAGE_PREPARE: how long a destination that grows has to be */
    uint64_t blank_from; /* its result */
    bool reread_table;   /* STORAGE_RELEASE */
    void (*done)(struct storage_call *call);
    struct error error;
    TAILQ_ENTRY(storage_call) entry;
};

struct storage {
    char *identity;
    struct engine *engine;
    struct nvme_namespace *ns;
    size_t users;

    TAILQ_HEAD(, storage_call) waiting_calls, running_calls;
    struct deferred next_calls;
    struct work work;
    struct disk_query query; /* for the calls that are running */
    struct disks disks;      /* only those calls touch this */

    void *shared; /* whatever else the kind of end keeps here, or NULL */
    void (*free_shared)(void *shared);
};

/* The storage with the end's identity, which lasts until its last user has put it back. */
struct storage *storage_get(const struct end *end);
void storage_put(struct storage *storage);
void storage_queue_call(struct storage *storage, struct storage_call *call);
