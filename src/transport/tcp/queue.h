/*
 * The commands of one NVMe/TCP queue, from submission to completion. No I/O: sender.h turns them
 * into bytes, and receiver.h turns bytes into their results.
 */
#pragma once

#include "reachd/nvme/tcp_pdu.h"
#include "reachd/transport/transport.h"

#define TCP_MAX_DEPTH 128
#define TCP_ADMIN_QUEUE 0

TAILQ_HEAD(request_list, request);

enum tcp_direction {
    TCP_NO_DATA = 0,
    TCP_TO_TARGET = 1,
    TCP_FROM_TARGET = 2,
    TCP_BOTH_WAYS = 3,
};

/* A command that has been handed to the sender. */
struct tcp_slot {
    struct request *request; /* NULL while the slot is free */
    uint16_t command_id;     /* the slot's index in the low byte, and a count of its uses above */
    uint16_t transfer_tag;   /* of the R2T that is being answered */
    uint32_t granted;        /* bytes that the target has asked for, or got in the capsule */
    uint32_t moved;          /* bytes handed to the sender, or received */
    uint32_t unsent_pdus;    /* the sender reads the request's buffer until this is 0 */
    uint32_t age;            /* in calls of tcp_queue_age() */
    bool answered;
    bool damaged;                /* data came with a wrong digest */
    TAILQ_ENTRY(tcp_slot) entry; /* in `free`; or in `granted`, while moved < granted */
};

struct tcp_queue_shape {
    uint32_t depth; /* commands in flight at most */
    bool is_admin;
    uint8_t digests_asked, digests_required; /* of TCP_DIGEST_FLAGS */
};

struct tcp_queue {
    struct tcp_queue_shape shape;
    uint32_t capsule_data; /* bytes that may go with a command */
    uint32_t max_h2c_data; /* from the ICResp; 0 until it has come */
    uint8_t alignment;     /* CPDA */
    uint8_t digests;       /* those that the target agreed to */
    uint64_t property;     /* the answer to the latest Property Get */
    struct request_list waiting, finished;
    TAILQ_HEAD(, tcp_slot) free, granted;
    struct tcp_slot slots[TCP_MAX_DEPTH];
};

enum tcp_direction tcp_request_direction(const struct request *request);

/* It starts with the room in a capsule that every queue has for fabrics commands. */
void tcp_queue_init(struct tcp_queue *queue, struct tcp_queue_shape shape);

/* Gives the first waiting request a slot. NULL if there is no such request, or no slot. */
struct tcp_slot *tcp_queue_start_next(struct tcp_queue *queue);

/* The command that waits for an answer under this ID, or NULL. */
struct tcp_slot *tcp_queue_find(struct tcp_queue *queue, uint16_t command_id);

/* The request goes to `finished`: at once, or when the last of its PDUs has been sent. */
void tcp_queue_answer(struct tcp_queue *queue, struct tcp_slot *slot, int status, uint32_t result);
void tcp_queue_pdu_sent(struct tcp_queue *queue, struct tcp_slot *slot);

/* Ages the commands in flight by one, and returns the oldest that is not an AER, or NULL. */
const struct tcp_slot *tcp_queue_age(struct tcp_queue *queue);

/* Whether it holds no request at all. */
bool tcp_queue_is_empty(const struct tcp_queue *queue);

/* Whether an I/O command is in flight that is not a Read, and so may yet change a namespace. */
bool tcp_queue_may_write(const struct tcp_queue *queue);

/* Moves every request to `finished`, with -ENOTCONN. No buffer may still be in use. */
void tcp_queue_abandon(struct tcp_queue *queue);

/* Empties the list, calling `done` for each request. */
void request_list_complete(struct request_list *list);
