/* One TCP connection, which carries one queue: accepting, receiving PDUs and sending them. */
#pragma once

#include "sim.h"

#include "reachd/nvme/tcp_pdu.h"

#define INPUT_SIZE (8 * KIB)

struct connection {
    struct sim *sim;
    struct port *port;
    struct controller *controller; /* NULL until Connect, and once closed */
    LIST_ENTRY(connection) entry;  /* in the port's list, or once closed in the simulator's */
    ev_io reader, writer;
    bool is_initialised; /* ICReq has come */
    bool is_ending;      /* to be closed once the output has gone */
    bool is_closed;
    uint8_t alignment; /* HPDA */
    uint8_t digests;   /* as agreed, of TCP_DIGEST_FLAGS */
    struct tls_stream *tls;
    bool damages_ciphertext; /* a fault: in the next write */
    bool needs_authentication;
    struct transaction *transaction; /* the latest of authentication, or NULL */

    uint16_t queue_id, head;
    uint32_t queue_size;
    bool has_flow_control;
    TAILQ_HEAD(, request) requests;
    uint32_t request_count;
    uint16_t last_transfer_tag;

    uint8_t input[INPUT_SIZE];
    size_t input_size;
    struct request *filling; /* whose data comes next */
    uint32_t fill_left;
    bool fill_has_digest;
    uint32_t fill_digest; /* of the PDU's data so far */

    TAILQ_HEAD(, output) outputs;
    LIST_ENTRY(connection) unsent_entry;
    bool has_unsent;
    struct alarm link_alarm;
    double link_busy_until[DIRECTION_COUNT]; /* with this connection's PDUs */
};

void connections_start(struct sim *sim);
/* Sends what is queued, and frees what is closed. */
void connections_settle(struct sim *sim);

/* Binds the port, and listens if its behaviour says so. Called again when that changes. */
int port_listen(struct port *port, struct error *error);
void port_disconnect(struct port *port);
void port_close(struct port *port);

/* The connection and its requests stay in memory until the loop's next turn. */
void connection_close(struct connection *connection);
void connection_receive(struct connection *connection);

/* NULL is allowed. */
void transaction_free(struct transaction *transaction);

/* When a PDU of `bytes` that enters the modelled link now comes out of it; 0 for at once. */
double link_pass(struct connection *connection, enum direction direction, uint64_t bytes);
/* Later PDUs find the link idle. */
void link_reset(struct sim *sim);

void send_pdu(struct connection *connection, const union tcp_pdu *pdu);
/* Ends the connection with a termination request that quotes `header`. */
void send_termination(struct connection *connection, enum tcp_fatal_error error, size_t field,
                      const union tcp_pdu *header);
void send_r2t(struct request *request);
/* Sends the request's data, if it succeeded, and its completion; then frees it. */
void send_completion(struct request *request);
void send_queued(struct connection *connection);
void send_discard(struct connection *connection);
