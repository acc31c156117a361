/* Gathers a queue's commands and data into vectors for one send. No I/O, and no copy of data. */
#pragma once

#include "queue.h"

#include <sys/uio.h>

#define TCP_BATCH_PDUS 32

struct tcp_outgoing {
    struct tcp_slot *slot; /* NULL for the ICReq */
    size_t vector_end;     /* the index after its last vector */
    uint8_t data_digest[TCP_DIGEST_SIZE];
    union {
        union tcp_pdu pdu;
        uint8_t padded[UINT8_MAX]; /* data offsets fit a byte */
    };
};

struct tcp_sender {
    struct tcp_outgoing pdus[TCP_BATCH_PDUS];
    struct iovec vectors[3 * TCP_BATCH_PDUS];
    size_t pdu_count, pdus_sent;
    size_t vector_count, vectors_sent;
};

/* The first thing that it sends is the ICReq. */
void tcp_sender_init(struct tcp_sender *sender, const struct tcp_queue *queue);

/* What to send next, valid until tcp_sender_advance(). Returns the count, 0 if there is nothing. */
size_t tcp_sender_vectors(struct tcp_sender *sender, struct tcp_queue *queue, struct iovec **out);
void tcp_sender_advance(struct tcp_sender *sender, struct tcp_queue *queue, size_t bytes);

/* Whether all that was gathered has been sent, so that the stream is between two PDUs. */
bool tcp_sender_is_idle(const struct tcp_sender *sender);
