/*
 * What is attached, and what reaches what, kept up to date. Callers only read these structures.
 * Controllers and ports last until the next change; a namespace lasts while a reference is held.
 */
#pragma once

#include "reachd/nvme/format.h"
#include "reachd/transport/transport.h"

struct topology;
struct graph;

struct controller {
    const char *name;
    const char *nqn;
    struct link *link;
    bool ready;                 /* up, and all below has been read since its last reset */
    bool has_copy;              /* ONCS bit 8 */
    bool all_copies_fast;       /* ONCS bit 10 */
    uint16_t formats_offered;   /* bit N: Copy format Nh */
    uint16_t formats_usable;    /* those offered, less 2h and 3h unless they are enabled */
    const char *format_problem; /* why 2h and 3h are offered and not usable, or NULL */
    bool reports_reachability;
    const struct graph *graph; /* NULL if not reported, or if the logs are unusable */
    const char *graph_problem; /* why they are unusable, or NULL */
    TAILQ_ENTRY(controller) entry;
};

/* What the associations of one controller say of a pair of namespaces. */
struct reach {
    bool reachable;
    uint8_t characteristic; /* the best of 02h, 01h and 03h, in that order; 0 with no association */
    uint32_t association;   /* one that has this characteristic */
};

/* For one NSID twice: always reachable, with the characteristic of its group's own association. */
struct reach graph_reach(const struct graph *graph, uint32_t nsid_a, uint32_t nsid_b);

/* One way to send I/O commands to a namespace. */
struct port {
    uint64_t id; /* the same for as long as the port exists, and never used again */
    bool usable; /* false during an outage, and from a namespace notice until it has been read */
    struct channel *channel;
    /* The usable paths that a command may take: one over TCP, any number under the kernel. */
    struct controller **controllers;
    size_t controller_count;
    uint32_t max_transfer;    /* bytes of one command, MDTS and the transport both obeyed */
    uint32_t max_zero_blocks; /* of one Write Zeroes; 0 if it is not supported */
    bool reports_allocation;  /* Get LBA Status lists allocated blocks, and others read as zero */
    struct copy_limits limits;
    const char *block_path; /* NULL if there is none */
    dev_t block_device;
    TAILQ_ENTRY(port) entry;
};

enum namespace_state {
    NAMESPACE_PRESENT, /* it has ports, usable or not, or may get them back */
    NAMESPACE_GONE,    /* for good: its controllers say that it was detached or replaced */
};

/* One namespace, however many controllers and transports lead to it. */
struct nvme_namespace {
    const char *identity; /* differs between any two namespaces; lasts across boots if `unique` */
    bool unique;          /* it has a UUID, NGUID or EUI-64 */
    const char *wwid;     /* as sysfs spells it */
    const char *name;     /* for messages: its device path, or else NQN#NSID */
    const char *nqn;
    uint32_t nsid;
    enum namespace_state state;
    struct block_format format;
    uint64_t blocks;
    bool write_protected;
    /*
     * Moves when unflushed writes may have been lost (any controller of the subsystem was reset,
     * lost or reconnected) and when Linux gives the namespace another block device.
     */
    uint64_t epoch;
    /* Moves with the epoch, and when a graph or a usable Copy format of the subsystem changes. */
    uint64_t reach_version;
    TAILQ_HEAD(, port) ports; /* the best first */
    TAILQ_ENTRY(nvme_namespace) entry;
};

struct nvme_namespace *namespace_ref(struct nvme_namespace *ns);
void namespace_unref(struct nvme_namespace *ns);

/* The part of a namespace that a name stands for: all of it, or a partition. */
struct namespace_window {
    struct nvme_namespace *ns; /* borrowed */
    dev_t partition;           /* 0 for the whole namespace; `offset` and `size` are then unused */
    uint64_t offset, size;
};

/*
 * Resolves a path under /dev, a wwid, NQN#NSID or nsid:N. Opens nothing. -ENOENT, -ENOTUNIQ or
 * -EINVAL.
 */
int topology_resolve(struct topology *topology, const char *name, struct namespace_window *out,
                     struct error *error);
/* The same for a block device number. -ENOENT if it is no NVMe namespace or partition of one. */
int topology_resolve_device(struct topology *topology, dev_t device, struct namespace_window *out,
                            struct error *error);
/* NULL if no namespace that is present has this identity. */
struct nvme_namespace *topology_find(struct topology *topology, const char *identity);

struct confirmation {
    void (*done)(struct confirmation *confirmation, int status);
};

/*
 * Takes in pending events and asks a controller afresh for the namespace's IDs and format. With
 * status 0, `ns` is up to date as of a moment after this call, which includes having become
 * NAMESPACE_GONE. Otherwise the status is that of the command that failed, or -ENOTCONN.
 */
void namespace_confirm(struct nvme_namespace *ns, struct confirmation *confirmation);

/* Has the logs and namespace list of its controllers read again soon: something looks stale. */
void namespace_suspect(struct nvme_namespace *ns);
