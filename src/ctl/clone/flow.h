/*
 * Bytes that come through a pipe, and the decoders that they pass on their way. A flow is whole
 * only if flow_finish() says so: the end of the pipe may as well be a decoder that has failed.
 */
#pragma once

#include "../look/container.h"
#include "helper.h"

#include <pthread.h>

#define FLOW_MAX_LAYERS 4
#define SHA256_SIZE 32

/* A thread that passes a pipe's bytes on, beginning with those that were peeked at. */
struct feeder {
    pthread_t thread;
    bool running;
    int from, to, stop;
    uint8_t *head;
    size_t head_size;
    const uint8_t *sha256; /* what the bytes must add up to, or NULL */
    struct error error;
};

struct flow {
    int fd; /* a pipe or, if `is_file`, a file or a device */
    bool is_file;
    uint8_t *head; /* has been read from the pipe, and comes before the rest */
    size_t head_size;
    bool ended; /* there is no rest */

    int stop; /* an eventfd that ends every wait */
    struct layer {
        struct feeder feeder;
        struct helper decoder;
    } layers[FLOW_MAX_LAYERS + 2]; /* with those that make a pipe, and check it */
    size_t layer_count;
};

/* Takes over `fd`. Close the flow also if this fails. */
int flow_open(struct flow *flow, int fd, struct error *error);
/* Does nothing to a flow that is all zeroes. */
void flow_close(struct flow *flow);

/* Checks a file at once, and a pipe in flow_finish(). Borrows `sha256`. Call it first. */
int flow_expect_sha256(struct flow *flow, const uint8_t *sha256, struct error *error);
/* Reads a pipe until `head` has `size` bytes or the pipe has ended. */
int flow_peek(struct flow *flow, size_t size, struct error *error);
/* The flow becomes a pipe with the decoded bytes. */
int flow_decode(struct flow *flow, const struct container *container, struct error *error);
/* The flow becomes a temporary file with no name, which holds all that the pipe had. */
int flow_spool(struct flow *flow, struct error *error);
/* Once the pipe has ended: fails if a decoder did, or if the checksum is wrong. */
int flow_finish(struct flow *flow, struct error *error);

/* For threads: waits for `events` of poll() on `fd`. False once flow_stop() has been called. */
bool flow_await(int stop, int fd, short events);
/* For threads: writes all of `data` to a pipe that does not block. */
bool flow_write(int stop, int fd, const void *data, size_t size);
/* Starts a thread that takes no signals. */
int flow_start_thread(pthread_t *thread, void *(*run)(void *), void *data, struct error *error);
/* Makes a large pipe whose writing end does not block. */
int flow_make_pipe(int ends[2], struct error *error);
void flow_stop(struct flow *flow);
