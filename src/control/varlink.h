/*
 * A Varlink server that knows no method. The calls of one connection are worked on together, and
 * their replies leave in order. No function here runs a handler from inside itself.
 */
#pragma once

#include "byte_queue.h"
#include "reachd/base/loop.h"
#include "reachd/control/protocol.h"
#include "reachd/policy/caller.h"

#define MESSAGE_MAX_DEPTH 16
#define MESSAGE_MAX_CONTAINERS 2048 /* objects and arrays */

struct server_limits {
    size_t connections;       /* of one user */
    size_t all_connections;   /* past this, only root and the daemon's user get in */
    size_t calls;             /* in progress on one connection; later ones wait */
    size_t descriptors;       /* that one user has sent, and that no job has taken */
    size_t unread;            /* bytes of replies, from which a connection counts as backed up */
    double half_sent_seconds; /* that a message may take to arrive */
};

struct descriptors {
    int *fds;
    size_t count;
};

/* Lives until its last reply, even if the caller has left. Every call must get one. */
struct call {
    const struct caller *caller;
    const char *method;        /* these two last until the handler returns */
    json_object *parameters;   /* an object, or NULL */
    struct descriptors passed; /* closed when the call ends */
    bool more;

    /* For the handler. If set, `abandoned` runs when the caller leaves, and must end the call. */
    void *state;
    void (*abandoned)(struct call *call);

    /* The server's own. */
    struct connection *connection;
    struct byte_queue replies;
    bool oneway, ended;
    void (*start)(struct call *call);
    TAILQ_ENTRY(call) entry, turn_entry;
};

/* These three take over `parameters`. The last two end the call. */
void call_continue(struct call *call, json_object *parameters);
void call_reply(struct call *call, json_object *parameters);
void call_fail_named(struct call *call, const char *name, json_object *parameters);
/* Ends the call with the error of io.reachd.Manager that goes with the code. */
void call_fail(struct call *call, const struct error *error);
/* Reads no further call, and closes the connection once its replies are out. */
void call_hang_up(struct call *call);

/* Whether earlier replies of this call, or of those before it, have yet to leave. */
bool call_has_unread(const struct call *call);
/* Whether the caller has fallen so far behind that a stream should give up. */
bool call_is_backed_up(const struct call *call);
/* False if its replies would go to nobody. */
bool call_has_listener(const struct call *call);
/* Closes its descriptors and gives up its turn, for a call that may stay open for a long time. */
void call_release_resources(struct call *call);

/*
 * For a call that needs much memory or a thread. `start` runs when no other such call of the same
 * user is in progress, and the connection's later calls wait until this one has ended.
 */
void call_take_turn(struct call *call, void (*start)(struct call *call));

typedef void call_handler(void *context, struct call *call);

/* Takes over `listener`. */
struct server *server_open(struct loop *loop, int listener, const struct server_limits *limits,
                           call_handler *handle, void *context);
/* From now on, it turns away every user but its own. */
void server_keep_private(struct server *server);
void server_stop_listening(struct server *server);
/* Sends what it can without waiting and closes every connection. `closed` is called when the last
 * call has ended. */
void server_close(struct server *server, void (*closed)(void *context), void *context);
