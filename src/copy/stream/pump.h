/*
 * A pump is a thread that moves bytes between a pipe and a window of fixed size. The
 * engine reads or writes the window, so none of its buffers ever waits for the other party, and a
 * step can be repeated for as long as its bytes are there. Call these functions on the loop.
 */
#pragma once

#include "reachd/base/loop.h"

#define PUMP_WINDOW (16 * MIB)
/* The loop hears of progress in steps of this size. */
#define PUMP_BATCH (256 * KIB)
#define DIGEST_BLOCK (4 * KIB)

struct pump_setup {
    struct loop *loop;
    int fd; /* borrowed. It does not block. */
    bool outward;
    bool is_framed; /* of an inward pump */
    uint64_t limit; /* the most bytes that an inward pump takes */
    bool is_exact;  /* and the least */
    void (*progressed)(void *context);
    void *context;
};

struct pump_status {
    enum {
        PUMP_RUNNING,
        PUMP_ENDED, /* an inward stream is whole */
        PUMP_FAILED,
    } state;
    uint64_t moved;    /* bytes read from the descriptor, or written to it */
    uint64_t digest;   /* PUMP_ENDED: of all the bytes */
    const char *cause; /* PUMP_FAILED: what follows the stream's name in a message */
};

/* NULL, with errno set, if it cannot be started. */
struct pump *pump_create(const struct pump_setup *setup);
void pump_destroy(struct pump *pump);
struct pump_status pump_status(struct pump *pump);

/*
 * Says how far the engine has come. An inward pump may then overwrite the bytes before `position`,
 * and an outward pump sends them.
 */
void pump_advance(struct pump *pump, uint64_t position);
/* Copies bytes that have arrived. False if they have been overwritten since. */
bool pump_get(struct pump *pump, uint64_t position, uint8_t *data, uint64_t length);
/*
 * The bytes must end within a window of `moved`.
 * Those that it has been given already are ignored.
 */
void pump_put(struct pump *pump, uint64_t position, const uint8_t *data, uint64_t length);

/*
 * The digest of a stream is the sum of those of its parts, however it is cut, if each part starts
 * at a multiple of DIGEST_BLOCK. Any thread may call this.
 */
uint64_t stream_digest(uint64_t position, const uint8_t *data, uint64_t length);
