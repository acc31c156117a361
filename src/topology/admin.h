/* Sends admin commands to one controller, each with a buffer of its own. */
#pragma once

#include "reachd/nvme/identify.h"
#include "reachd/transport/transport.h"

/* What is known of an optional kind of Identify data. */
enum support {
    SUPPORT_UNKNOWN,
    SUPPORT_GIVEN,   /* the controller has given it, so a later refusal is a failure */
    SUPPORT_REFUSED, /* it is not asked for again until the controller is reset */
};

/* A controller, with what the sender of a command has to know about it. */
struct admin {
    struct loop *loop;
    struct link *link;
    bool own;       /* the daemon is its only host, so no kernel sets it up or needs its logs */
    bool hands_off; /* it is shared with Linux, and nothing on it may be changed */
    struct controller_info info; /* from its last Identify Controller */
    enum support descriptors;    /* of namespace IDs (CNS 03h) */
    bool warned_of_descriptors;
    struct first_scan
        *first_scan; /* is told of each answer; NULL once it no longer waits for this */
};

struct admin_reply {
    int status;
    uint32_t result;
    uint8_t *data; /* lasts until the callback returns */
    uint32_t length;
};

typedef void admin_callback(void *context, const struct admin_reply *reply);

struct admin_spec {
    struct nvme_command command;
    uint32_t length;
    const void *payload; /* NULL unless the data goes to the controller */
    admin_callback *done;
    void *context;
};

struct admin_call;

/*
 * Sends the command, and repeats it a few times if it fails transiently. `*slot` must be empty, and
 * holds the call until just before `done`.
 */
void admin_call_start(struct admin *admin, const struct admin_spec *spec, struct admin_call **slot);
/* Makes sure that `done` is not called, and empties the slot. An empty slot is left as it is. */
void admin_call_cancel(struct admin_call **slot);
