/* What the ends on one namespace, disk or file share: the claim, and a queue of blocking work. */
#pragma once

#include "claim/claim.h"
#include "reachd/copy/end.h"

enum chore_kind {
    CHORE_CLAIM,
    CHORE_PREPARE, /* claims again, and writes back what Linux has cached */
    CHORE_RELEASE, /* drops what Linux has cached, then the claim and the descriptors */
};

/* Work that blocks. The chores of one storage run one after another, on a helper thread. */
struct chore {
    enum chore_kind kind;
    struct end *end;
    uint64_t size;       /* CHORE_PREPARE: how long a destination that grows has to be */
    uint64_t blank_from; /* its result */
    bool reread_table;   /* CHORE_RELEASE */
    void (*done)(struct chore *chore);
    struct error error;
    TAILQ_ENTRY(chore) entry;
};

struct storage {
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

    void *shared; /* whatever else the kind of end keeps here, or NULL */
    void (*free_shared)(void *shared);
};

/* The storage with the end's identity, which lasts until its last user has put it back. */
struct storage *storage_get(const struct end *end);
void storage_put(struct storage *storage);
void storage_add_chore(struct storage *storage, struct chore *chore);
