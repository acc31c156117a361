/*
 * Checks the bytes that a target sends and applies them to a queue. No I/O: it says where the next
 * bytes belong, and is told how many came.
 */
#pragma once

#include "queue.h"

#include <sys/uio.h>

/*
 * Reading this far past a payload takes a burst of responses in one system call. The price is a
 * copy of the next payload's start; the rest of it goes straight to the request's buffer.
 */
#define TCP_LOOK_AHEAD 512

#define TCP_NEEDS_TLS "the target requires TLS: set tls-key in the targets file"

struct tcp_receiver {
    uint8_t ahead[TCP_LOOK_AHEAD];
    size_t ahead_length;

    /* The C2HData PDU that is under way, if `reading` is set. */
    struct tcp_slot *reading;
    uint32_t padding_left, payload_left;
    uint32_t digest; /* of the payload so far, if data digests are in use */
    bool implies_success;

    uint64_t damaged_pdus; /* those whose data digest was wrong */

    /* After a failure: the PDU at fault, and the error to tell the target of (0 for none). */
    union tcp_pdu pdu;
    enum tcp_fatal_error fatal;
};

/* Fills in where the next bytes go, and returns how many vectors that takes. */
size_t tcp_receiver_vectors(struct tcp_receiver *receiver, struct iovec vectors[2]);

/* `bytes` have arrived in those vectors. After a failure the stream is of no further use. */
int tcp_receiver_advance(struct tcp_receiver *receiver, struct tcp_queue *queue, size_t bytes,
                         struct error *error);
