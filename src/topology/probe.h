/* Asks a controller what one NSID is, with the commands in parallel. */
#pragma once

#include "admin_call.h"

struct probe {
    /* `status` is -ENOENT for an inactive NSID. `info` is filled in with status 0. */
    void (*done)(struct probe *probe, int status);
    struct namespace_info info;

    struct tracker *tracker;
    uint32_t nsid;
    struct admin_call *descriptors_call, *data_call;
    int descriptors_status, data_status;
    uint8_t data[IDENTIFY_SIZE];
};

void probe_start(struct probe *probe, struct tracker *tracker, uint32_t nsid);
/* Harmless if it is not running. */
void probe_cancel(struct probe *probe);
