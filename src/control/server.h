/* The inside of the Varlink server: server.c, account.c, connection.c, call.c and message.c. */
#pragma once

#include "varlink.h"

TAILQ_HEAD(call_list, call);

struct server {
    struct loop *loop;
    struct server_limits limits;
    call_handler *handle;
    void *context;
    ev_io listener;
    ev_timer accept_pause;
    TAILQ_HEAD(, account) accounts;
    size_t connection_count;
    bool is_private;
    void (*closed)(void *context);
    void *closed_context;
    struct deferred sweep; /* frees idle accounts, and the server after its last one */
};

/* What one user holds, over all their connections. */
struct account {
    struct server *server;
    uid_t uid;
    TAILQ_HEAD(, connection) connections;
    size_t connection_count, descriptor_count, unread;

    struct call_list turns; /* the first is in progress, or about to be */
    struct deferred next_turn;

    /* close() can block on a caller's file, so each user gets one helper thread for it. */
    struct descriptors unwanted, closing;
    struct work closer;
    TAILQ_ENTRY(account) entry;
};

struct connection {
    struct account *account;
    struct caller caller;
    int fd; /* -1 once it is closed; the connection lasts until its calls have ended */
    ev_io readable, writable;
    ev_timer next_slice, half_sent, hang_up_check;
    struct deferred turn;

    struct byte_queue input, output;
    size_t searched;           /* bytes of `input` that are known to hold no NUL */
    struct descriptors passed; /* of the last message in `input` */
    struct call_list calls;
    size_t call_count;
    size_t unread;     /* bytes in `output` and in the calls' replies */
    struct call *held; /* no call after this one starts until it has ended */
    bool input_ended;
    bool cut_off; /* to be closed at its next turn */
    TAILQ_ENTRY(connection) entry;
};

/* Finds the user's account, or creates it. */
struct account *account_get(struct server *server, uid_t uid);
/* Frees the account, if it holds nothing. */
void account_sweep(struct account *account);
/* Adds descriptors that just arrived to `to`, and counts them. */
void account_receive(struct account *account, struct descriptors *to, const void *fds,
                     size_t count);
/* Closes the descriptors off the loop, and empties the list. */
void account_discard(struct account *account, struct descriptors *descriptors);
/* Ends a connection at once, and closes it likewise: descriptors may still be queued in it. */
void account_hang_up(struct account *account, int fd);
/* Add a call to, and take it from, the queue of call_take_turn(). The first in it is started. */
void account_join_turns(struct account *account, struct call *call);
void account_leave_turns(struct account *account, struct call *call);

/* Takes over `fd` and `caller`. */
void connection_open(struct account *account, int fd, const struct caller *caller);
/* Sends what it can and closes the socket. A second call does nothing. */
void connection_close(struct connection *connection);
/* Has the connection send what is ready and start what may start, before the loop next sleeps. */
void connection_wake(struct connection *connection);
/* Whether its unread replies pass `factor` times the limit, or their share of the user's. */
bool connection_is_backed_up(const struct connection *connection, size_t factor);

/* Adds an empty call behind the connection's others. */
struct call *call_new(struct connection *connection);

/* Returns the message, with the call's method, parameters and flags filled in; or NULL. */
json_object *message_parse(const char *text, size_t length, struct call *call, struct error *error);
/* The whole message of a call that failed. */
json_object *message_for_error(const struct error *error);
