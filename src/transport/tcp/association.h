/* One association with a controller: its queues are set up, kept alive and torn down together. */
#pragma once

#include "authentication.h"
#include "connection.h"
#include "setup.h"
#include "timing.h"

enum tcp_association_state {
    ASSOCIATION_STARTING,
    ASSOCIATION_UP,
    ASSOCIATION_SHUTTING_DOWN,
    ASSOCIATION_CLOSING,   /* waits for its sockets to close */
    ASSOCIATION_QUIESCING, /* waits until the target can no longer carry out its writes */
};

struct tcp_association_events {
    void (*up)(void *context);
    void (*notice)(void *context, uint32_t notice);
    /* The controller refuses AERs. */
    void (*no_notices)(void *context);
    /* Submit nothing more. `reached` says whether the address took a TCP connection. */
    void (*down)(void *context, const struct error *error, bool reached);
    /* In place of `down`, if it failed to start while it was connecting the read queue. */
    void (*read_queue_refused)(void *context, const struct error *error);
    /* After either of those, or a shutdown: every request has completed, and it is freed. */
    void (*ended)(void *context);
};

/* All of it is borrowed until `ended`. */
struct tcp_association_spec {
    struct loop *loop;
    const struct tcp_timing *timing;
    const struct addrinfo *address;
    const struct tcp_settings *settings;
    struct tls_key_form key_form; /* for a TLS key that is not derived yet */
    bool wants_read_queue;
    const struct tcp_association_events *events;
    void *context;
};

/* A Keep Alive or an Asynchronous Event Request, which the association sends by itself. */
struct tcp_own_request {
    struct request request;
    struct tcp_association *association;
    bool in_flight;
};

/* The commands that start the controller or shut it down. One is in flight at a time. */
struct tcp_handshake {
    struct request request;
    const char *command_name;
    void (*next)(struct tcp_association *association); /* runs if the command succeeds */
    ev_timer repeat;
    struct tcp_connection *joining; /* the queue that is connecting, or authenticating */
    void (*joined)(struct tcp_association *association);
    uint16_t transactions;
    /* While `computing`, a helper thread owns `authentication`. */
    struct authentication authentication;
    struct work compute;
    bool computing;
    uint16_t controller_id;
    uint64_t capabilities;
    uint32_t io_queues_granted;
    union {
        struct nvmf_connect_data connect;
        struct nvme_id_ctrl identify;
    } data;
};

struct tcp_association {
    struct tcp_association_spec spec;
    enum tcp_association_state state;
    /*
     * On a shared connection, R2Ts wait behind read data and Reads behind write data, so that the
     * link works in one direction at a time. Nothing on `reads` can change a namespace.
     */
    struct tcp_connection admin, io, reads;
    bool has_read_queue; /* from when `reads` begins to connect */
    struct tls_key tls_key;
    struct tcp_controller controller;
    ev_timer deadline, tick;

    struct tcp_handshake handshake;
    struct tcp_own_request keep_alive, aers[TCP_MAX_AERS];
    uint32_t keep_alive_age, aers_refused;
    uint64_t damage_reported; /* wrong data digests that have been logged */

    bool leaving;           /* tcp_association_shut_down() was called */
    double loss_noticed_by; /* with writes in flight: when the target must have noticed the loss */
};

/* No event comes from inside this call. */
int tcp_association_start(const struct tcp_association_spec *spec, struct tcp_association **out,
                          struct error *error);

/* Only between `up` and `down`. */
void tcp_association_submit_io(struct tcp_association *association, struct request *request);

/* Ends it in any state, within a few `shutdown` limits. Only `ended` follows. */
void tcp_association_shut_down(struct tcp_association *association);

/* For handshake.c. */
void tcp_association_keep_alive(struct tcp_association *association);
void tcp_association_ready(struct tcp_association *association);
void tcp_association_fail(struct tcp_association *association, const struct error *error);
void tcp_association_close(struct tcp_association *association);
void tcp_association_set_deadline(struct tcp_association *association, double seconds);
