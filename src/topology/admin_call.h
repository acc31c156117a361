/* One admin command with a buffer of its own, sent again a few times if it fails transiently. */
#pragma once

#include "model.h"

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

/* `*slot` holds the call until just before `done`. */
void admin_call_start(struct tracker *tracker, const struct admin_spec *spec,
                      struct admin_call **slot);
/* `done` will not be called. An empty slot is left as it is. */
void admin_call_cancel(struct admin_call **slot);

/* A call of the step under way, whose callback gets the tracker. */
void admin_step_call(struct tracker *tracker, struct nvme_command command, uint32_t length,
                     admin_callback *done);
