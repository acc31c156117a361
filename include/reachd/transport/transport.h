/* The one interface to a controller, whether Linux drives it or the daemon does over TCP. */
#pragma once

#include "reachd/base/loop.h"
#include "reachd/nvme/command.h"

#include <sys/types.h>

struct request {
    struct nvme_command command;
    void *data; /* never touched once `done` has been called */
    uint32_t data_length;
    void *metadata; /* a separate metadata buffer, or NULL */
    uint32_t metadata_length;
    bool registered; /* `data` lies within the ring's registered buffer `buffer_index` */
    uint16_t buffer_index;
    void (*done)(struct request *request);

    /*
     * 0; an NVMe status as Linux gives it (DNR 0x4000, type in bits 10:8, code in 7:0); or a
     * negative errno. -ENOTCONN stands for every loss of the path, and the outcome is then unknown.
     */
    int status;
    uint32_t result; /* completion dword 0 */

    /* The transport's own, so that a command needs no allocation. */
    struct ring_op op;
    struct channel *channel;
    TAILQ_ENTRY(request) entry;
};

/* Carries commands. Every request completes exactly once, also if the channel goes away. */
struct channel {
    void (*submit)(struct channel *channel, struct request *request);
    uint32_t max_transfer; /* the transport's limit in bytes; MDTS applies besides */
};

/* Where a namespace's I/O commands go. Valid until the link's next event. */
struct link_namespace {
    struct channel *channel; /* the same for all links between which the kernel chooses */
    const char *wwid;        /* from sysfs; NULL over TCP */
    const char *block_path;  /* NULL if there is no such node */
    const char *generic_path;
    dev_t block_device, generic_device;
    bool avoid_write_zeroes; /* Linux does not use it here, as on models where it is broken */
};

enum link_event {
    LINK_UP,         /* usable, at first or after a reset that wiped its features */
    LINK_DOWN,       /* not usable for now; `problem` says why */
    LINK_NOTICE,     /* an asynchronous event, with its dword 0; 0 if events may have been lost */
    LINK_NAMESPACES, /* the results of `find_namespace` may have changed */
    LINK_REMOVED,    /* the last event: submit nothing more */
};

/* One controller. */
struct link {
    const struct link_ops *ops;
    const char *transport; /* "kernel" or "tcp" */
    const char *name;      /* "nvme0", or the tcp:// address */
    const char *address; /* the tcp:// address that reaches this controller's subsystem, or NULL */
    const char *notices; /* how notices arrive ("kmsg", "aer"); NULL if they cannot */
    const char *problem; /* why it is down, or NULL */
    bool is_pcie;        /* a local drive; known by the first LINK_UP */
    struct channel *admin;
    void *owner; /* the listener's */
};

struct link_ops {
    /* Does not block. -ENOENT if the transport cannot address the namespace (yet). */
    int (*find_namespace)(struct link *link, uint32_t nsid, struct link_namespace *out);
    /* Delivers at once the events that have happened and still wait to be read. */
    void (*drain_events)(struct link *link);
};

struct link_listener {
    /* A new link, still down. It gets LINK_UP or LINK_DOWN once its first attempt has ended. */
    void (*added)(struct link_listener *listener, struct link *link);
    void (*event)(struct link_listener *listener, struct link *link, enum link_event event,
                  uint32_t notice);
    /* Once for each transport that was opened: all links that it had at the start were added. */
    void (*scanned)(struct link_listener *listener);
};

struct transport {
    /* Removes its links and completes their requests; the loop must run until `closed`. */
    void (*close)(struct transport *transport, void (*closed)(void *context), void *context);
};

/* Every controller that Linux has attached, now or later. What is missing is logged, not fatal. */
struct transport *kernel_transport_open(struct loop *loop, struct link_listener *listener);
