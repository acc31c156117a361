/* One queue on one socket, driven by the loop's ring. */
#pragma once

#include "receiver.h"
#include "sender.h"

#include "reachd/transport/tcp.h"
#include "reachd/transport/tls.h"

#include <netdb.h>

enum tcp_connection_state {
    TCP_CLOSED,
    TCP_CONNECTING,
    TCP_OPEN,
    TCP_BROKEN,   /* `failed` has been called */
    TCP_DRAINING, /* our half is closed; waits for the target to close its half */
    TCP_ABORTING, /* waits for the ring to let go of the socket and the buffers */
};

struct tcp_connection;

struct tcp_connection_events {
    /*
     * It carries no more commands. Those in flight are kept until tcp_connection_release(). The
     * code ENOKEY means that the target did not take the TLS key.
     */
    void (*failed)(struct tcp_connection *connection, const struct error *error);
    /* The socket is closed, and no buffer is in use. */
    void (*closed)(struct tcp_connection *connection);
};

struct tcp_connection {
    struct loop *loop;
    const struct tcp_settings *settings;
    const struct tls_key *tls_key; /* derived; NULL for plain text */
    const struct tcp_connection_events *events;
    void *owner;
    enum tcp_connection_state state;
    int fd;
    bool established; /* the TCP handshake succeeded */
    bool peer_closed; /* the target has closed or reset its half */

    struct tcp_queue queue;
    struct tcp_sender sender;
    struct tcp_receiver receiver;
    struct tls_stream *tls; /* between those two and the socket, if there is a key */

    struct ring_op connect_op, cancel_op, send_op, receive_op;
    bool connecting, cancelling, sending, receiving;
    struct msghdr send_message, receive_message;
    struct iovec receive_vectors[2], ciphertext;
    uint32_t wake_at; /* as last set on the socket */
    struct deferred pump;
};

/* `address` lives until `closed`. Requests may be submitted at once. */
int tcp_connection_open(struct tcp_connection *connection, const struct addrinfo *address,
                        uint16_t queue_id, uint32_t depth, struct error *error);

void tcp_connection_submit(struct tcp_connection *connection, struct request *request);
/* Ahead of the requests that wait for a slot. */
void tcp_connection_submit_first(struct tcp_connection *connection, struct request *request);

/* Stops sending, and closes once the target has closed too. */
void tcp_connection_drain(struct tcp_connection *connection);
/* Closes without waiting for the target, and drops what is still unsent. */
void tcp_connection_abort(struct tcp_connection *connection);

/* Once closed: completes the remaining requests with -ENOTCONN. */
void tcp_connection_release(struct tcp_connection *connection);
