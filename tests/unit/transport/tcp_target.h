/*
 * The tcp transport facing a target that the test plays, byte by byte, on 127.0.0.1. There is one
 * thread: whatever waits for the transport runs its loop.
 */
#pragma once

#include "unit.h"

#include "tcp_replies.h"
#include "transport/tcp/timing.h"

#include <nvme/types.h>

#define TARGET_NQN "nqn.2025-01.test:scripted"
/* A limit that no test reaches. */
#define NEVER 1000
#define TWO_QUEUES 0x00010001

#define run_until(target, condition)                              \
    for (double give_up_ = monotonic_now() + 30; !(condition);) { \
        if (monotonic_now() > give_up_)                           \
            fail_msg("timed out: %s", #condition);                \
        target_run((target), 0.001);                              \
    }

struct target {
    /* To adjust before target_start() or target_handshake(). */
    struct tcp_settings settings;
    struct tcp_timing timing;
    struct nvme_id_ctrl identify;
    uint32_t queues_granted; /* the answer to Number of Queues */

    uint32_t queues_asked; /* in the same form */
    int server, admin, io, reads;
    uint16_t port;

    struct loop *loop;
    struct transport *transport;
    struct link_listener listener;
    struct link *link;
    struct channel *channel;
    unsigned events[LINK_REMOVED + 1], scans;
    uint32_t notice;
    bool closed;
};

/* cmocka fixtures. The server's port is bound, and refuses connections until target_listen(). */
int target_setup(void **state);
int target_teardown(void **state);

void target_listen(struct target *target);
void target_start(struct target *target);
void target_close_transport(struct target *target);
void target_run(struct target *target, double seconds);

int target_accept(struct target *target);
/* Takes the transport through its whole start, checking each command. */
void target_handshake(struct target *target);
/* The same, only until the first I/O queue is connected. */
void target_connect_first_queue(struct target *target);
/* Accepts a connection, greets it, and returns its Connect, checked but not answered. */
struct tcp_sqe target_await_connect(struct target *target, int *fd, uint16_t queue_id);

void target_receive(struct target *target, int fd, void *data, size_t length);
/* The next command on a queue; its in-capsule data is left to be read. */
struct tcp_sqe target_command(struct target *target, int fd);
void target_send(int fd, union tcp_pdu pdu);
void target_answer(int fd, const struct tcp_sqe *command, int status, uint32_t result);
/* Reads until the transport has closed its half. */
void target_await_end(struct target *target, int fd);
void target_hang_up(int *fd);
