/* What the ends on one namespace, disk or file share: the claim, and flushes. */
#pragma once

#include "batch.h"
#include "claim.h"
#include "reachd/copy/end.h"

enum chore_kind {
    CHORE_CLAIM,
    CHORE_PREPARE, /* claims again, and writes back what Linux has cached */
    CHORE_RELEASE, /* drops what Linux has cached, then the claim and the descriptors */
};

/* Work on a volume that blocks. A volume's chores run one after another, on a helper thread. */
struct chore {
    enum chore_kind kind;
    struct endpoint *end;
    uint64_t size;       /* CHORE_PREPARE: how long a destination file has to be */
    uint64_t blank_from; /* its result */
    bool reread_table;   /* CHORE_RELEASE */
    void (*done)(struct chore *chore);
    struct error error;
    TAILQ_ENTRY(chore) entry;
};

/* A port that carried writes. A Flush covers only the writes of its own controller. */
struct written_port {
    uint64_t id;
    uint64_t epoch; /* the namespace's, at the last of them */
    struct volume *volume;
    struct request flush;
    SLIST_ENTRY(written_port) entry;
};

struct volume {
    char *identity;
    struct engine *engine;
    struct nvme_namespace *ns;
    size_t users;

    TAILQ_HEAD(, chore) waiting_chores, running_chores;
    struct deferred next_chores;
    struct work work;
    struct disk_query query; /* for the chores that are running */
    struct disks disks;      /* theirs alone, like the claim */
    struct claim claim;

    /* Namespaces only. */
    struct batch flushes, confirmations;
    SLIST_HEAD(, written_port) written_ports;
    uint64_t ports_lost; /* with writes that no Flush can reach any more */
    size_t flushes_due;
    int flush_status;
    struct confirmation confirmation;
};

struct volume *volume_get(struct engine *engine, const struct end *end);
void volume_put(struct volume *volume);
void volume_add_chore(struct volume *volume, struct chore *chore);

/* The rounds of a namespace's two batches. */
void namespace_start_flush(struct batch *batch);
void namespace_start_confirmation(struct batch *batch);
