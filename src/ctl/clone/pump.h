/* Sends a flow to the daemon as a framed stream, which it confirms only if the flow was whole. */
#pragma once

#include "flow.h"

/* What a stream of unknown length has to keep to. */
struct pump_terms {
    uint64_t held;   /* this many bytes at the start are sent as zeroes */
    uint64_t needed; /* if there are fewer, the image is cut short */
    uint64_t limit;  /* no more are sent */
    bool may_drop;   /* what lies past the limit does not matter; otherwise it is an error */
    uint32_t grain;  /* the stream is padded to a multiple of this */
};

struct pump {
    struct flow *flow;
    const char *name; /* of the source, for messages */
    struct pump_terms terms;
    int to;
    pthread_t thread;
    bool running;
    uint64_t total; /* that the flow had, once it has ended */
};

/* Takes over `to`, the writing end of a flow_make_pipe(). Fill in the first three fields. */
int pump_start(struct pump *pump, int to, struct error *error);
/* Ends the thread, if it runs. */
void pump_stop(struct pump *pump);
