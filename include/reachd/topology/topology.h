/*
 * What is attached, and what reaches what, kept up to date. Callers only read these structures.
 * Controllers and ports last until the next change; a namespace lasts while a reference is held.
 */
#pragma once

#include "reachd/nvme/format.h"
#include "reachd/topology/graph.h"
#include "reachd/topology/profiles.h"
#include "reachd/transport/transport.h"

#define NSID_PREFIX "nsid:"

struct topology;

struct controller {
    const char *name;
    const char *nqn; /* like the next three, empty until it has been identified */
    const char *model, *serial, *firmware;
    uint16_t id; /* CNTLID */
    struct link *link;
    const struct profile *profile; /* or NULL; the formats below already follow it */
    const char *problem;           /* why it is not ready, or NULL */
    /* How it learns of changes: "aer", "kmsg and polling", "polling", "never" and so on. */
    const char *updates;
    const char *notice_problem; /* why no notices will come, or NULL */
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
    bool zeroing_deallocates; /* Write Zeroes may carry DEAC, by the rule that Linux follows */
    uint32_t retry_delays_ms[3]; /* the wait that a status with a CRD of 1, 2 or 3 asks for */
    struct copy_limits limits;
    const char *block_path; /* NULL if there is none */
    const char *generic_path;
    dev_t block_device, generic_device;
    TAILQ_ENTRY(port) entry;
};

enum namespace_state {
    NAMESPACE_PRESENT, /* it has ports, usable or not, or may get them back */
    NAMESPACE_GONE,    /* for good: its controllers say that it was detached or replaced */
};

/* One namespace, however many controllers and transports lead to it. */
struct nvme_namespace {
    const char *identity; /* differs between any two namespaces; lasts across boots if `unique` */
    const char *former_identity; /* what release 0.1.0 had instead, if that differs; else NULL */
    bool unique;                 /* it has a UUID, NGUID or EUI-64 */
    const char *wwid;            /* as sysfs spells it */
    const char *ids[4]; /* each of UUID, NGUID and EUI-64 that it has, as a wwid; then NULL */
    const char *name;   /* for messages: its device path, or else NQN#NSID */
    const char *nqn;
    const char *shared_nqn; /* what its drive reports, if another drive had that first; or NULL */
    uint32_t nsid;
    enum namespace_state state;
    struct block_format format;
    uint64_t blocks;
    bool write_protected;
    bool has_reservations; /* it offers Write Exclusive */
    struct write_preference write_preference;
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

TAILQ_HEAD(controller_list, controller);
TAILQ_HEAD(namespace_list, nvme_namespace);

struct topology_options {
    double poll_interval; /* seconds; 0 turns polling off */
    bool no_kernel;
    /*
     * Changes nothing on Linux's controllers: sets neither feature 0Bh nor 16h, and clears no
     * notice by reading a log. That is safe beside another daemon.
     */
    bool hands_off;
    /* Unless NULL, told of the bits of feature 0Bh that are being set on one of Linux's
     * controllers. */
    void (*enabling_notices)(void *context, const char *controller, uint32_t bits);
    void *context;
    const struct profiles *profiles; /* or NULL; they must outlast the topology */
};

/*
 * `scanned` runs once, from the loop, when every controller has been read, is known to be down, or
 * has kept the others waiting for a few seconds.
 */
struct topology *topology_open(struct loop *loop, const struct topology_options *options,
                               void (*scanned)(void *context), void *context);
/*
 * Subscribers hear nothing more, and pending confirmations fail. Run the loop until `closed`; all
 * references to namespaces must have been dropped by then.
 */
void topology_close(struct topology *topology, void (*closed)(void *context), void *context);

/* What a transport must report its links to. They may come and go at any time. */
struct link_listener *topology_listener(struct topology *topology);
/*
 * Call it before the loop first runs. The first scan then waits until the transport has called the
 * listener's `scanned`, and topology_close() closes the transport.
 */
void topology_add_transport(struct topology *topology, struct transport *transport);

/* For TAILQ_FOREACH with `entry`. Controllers by name, with those that are down. */
const struct controller_list *topology_controllers(const struct topology *topology);
/* By NQN, then NSID: every namespace that is attached to one of the controllers. */
const struct namespace_list *topology_namespaces(const struct topology *topology);

enum topology_change_kind {
    CHANGE_CONTROLLER,   /* came, went, became ready or stopped being so */
    CHANGE_NAMESPACE,    /* came, went, or has another size, format or name */
    CHANGE_PATH,         /* ports came or went, or their usability or ANA state changed */
    CHANGE_REACHABILITY, /* a graph or the usable Copy formats */
};

struct topology_change {
    enum topology_change_kind kind;
    const char *subject; /* the name of the controller or namespace */
    const char *message; /* a whole sentence, with the subject; may hold a device's text */
};

/* "controller", "namespace", "path" or "reachability". */
const char *topology_change_name(enum topology_change_kind kind);

struct topology_subscription {
    /*
     * Called straight after anything in this header changed, once for all that changed together
     * (`count` is never 0). It may call any function here but topology_close().
     */
    void (*changed)(struct topology_subscription *subscription,
                    const struct topology_change *changes, size_t count);
    TAILQ_ENTRY(topology_subscription) entry;
};

/* Subscribers are called in the order in which they subscribed. */
void topology_subscribe(struct topology *topology, struct topology_subscription *subscription);
void topology_unsubscribe(struct topology *topology, struct topology_subscription *subscription);

enum notice_kind {
    NOTICE_NAMESPACES,
    NOTICE_ANA,
    NOTICE_GROUPS,
    NOTICE_ASSOCIATIONS,
    NOTICE_LOST, /* the transport may have missed some */
    NOTICE_OTHER,
    NOTICE_KIND_COUNT,
};

/* "namespaces", "ana", "groups", "associations", "lost" or "other". */
const char *notice_kind_name(enum notice_kind kind);

struct topology_totals {
    uint64_t notices[NOTICE_KIND_COUNT];
    uint64_t polls;          /* of one controller each */
    uint64_t resets;         /* and reconnects */
    uint64_t refresh_errors; /* attempts to read a controller that failed */
};

const struct topology_totals *topology_totals(const struct topology *topology);
/* Moves with every change, before subscribers hear of it. */
uint64_t topology_version(const struct topology *topology);

/* The ANA state, with the values of the ANA log. Without ANA, every path is optimized. */
enum path_state {
    PATH_NONE = 0, /* the namespace is not attached to this controller */
    PATH_OPTIMIZED = 1,
    PATH_NON_OPTIMIZED = 2,
    PATH_INACCESSIBLE = 3,
    PATH_PERSISTENT_LOSS = 4,
    PATH_CHANGING = 15,
};

/* As last read; the controller may be down. */
enum path_state namespace_path_state(const struct nvme_namespace *ns,
                                     const struct controller *controller);
/* "none", "optimized", "non-optimized", "inaccessible", "persistent-loss" or "change". */
const char *path_state_name(enum path_state state);

/* Its reachability group, from the first of its controllers to give one; NULL if none does. */
const struct graph_group *namespace_group(const struct nvme_namespace *ns);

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
/* The same for a block device number. -ENOENT if it is not an NVMe namespace or partition. */
int topology_resolve_device(struct topology *topology, dev_t device, struct namespace_window *out,
                            struct error *error);
/* NULL if no namespace that is present has, or formerly had, this identity. */
struct nvme_namespace *topology_find(struct topology *topology, const char *identity);

struct confirmation {
    void (*done)(struct confirmation *confirmation, int status);
    TAILQ_ENTRY(confirmation) entry; /* the topology's own */
};

/*
 * Takes in pending events and asks a controller afresh for the namespace's IDs and format. With
 * status 0, `ns` is up to date as of a moment after this call, which includes having become
 * NAMESPACE_GONE. Otherwise the status is that of the command that failed, or -ENOTCONN.
 * `confirmation` lives until `done`, which is never called from inside this call.
 */
void namespace_confirm(struct nvme_namespace *ns, struct confirmation *confirmation);

/*
 * For callers that are about to judge `ns`: a confirmation that waits a second at most, made only
 * where a reformat may have gone unnoticed or one of its controllers is being read. False, with no
 * callback, if none is.
 */
bool namespace_freshen(struct nvme_namespace *ns, struct confirmation *confirmation);

/* Has the logs and namespace list of its controllers read again soon: something looks stale. */
void namespace_suspect(struct nvme_namespace *ns);
