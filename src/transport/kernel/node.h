/* A character device, /dev/nvmeC or /dev/ngXnY, as a channel of io_uring passthrough. */
#pragma once

#include "reachd/transport/transport.h"

struct node;

/* What a completion says about the path that the command took. */
enum path_news {
    PATH_FINE,
    PATH_LOST,   /* its controller is resetting or reconnecting */
    PATH_ABSENT, /* the device was removed, or there is no path to choose */
    PATH_ANA,    /* the controller answered with an ANA state */
};

/* Classifies the `res` of a completion. */
enum path_news path_news_of(int result);

/* The nodes of one transport. */
struct nodes {
    struct loop *loop;
    /* Called before the request whose completion brought the news is done. */
    void (*path_changed)(struct nodes *nodes, struct node *node, enum path_news news);
    void (*closed)(struct nodes *nodes); /* a node has been closed and freed */
    LIST_HEAD(, node) open;
    size_t count; /* includes those that are draining or closing */
};

enum node_kind {
    NODE_ADMIN,
    NODE_NAMESPACE,
    NODE_MULTIPATH,
};

struct node {
    struct channel channel;
    struct nodes *nodes;
    enum node_kind kind;
    int fd; /* while it is negative, commands fail with -ENOTCONN */
    ino_t incarnation;
    size_t users, in_flight;
    bool avoids_registered;
    struct work closing;
    LIST_ENTRY(node) entry;
};

/*
 * Takes over `fd`, and returns a node with one user more. All who name one incarnation get the
 * same node; 0 is shared with no one.
 */
struct node *node_acquire(struct nodes *nodes, enum node_kind kind, ino_t incarnation, int fd);

/* After its last user, a node takes no commands, and is closed once those in flight are back. */
void node_release(struct node *node);
