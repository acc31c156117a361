/* Asks a controller what one NSID is, with the commands in parallel. */
#pragma once

#include "admin.h"

struct probe {
    /* `status` is -ENOENT for an inactive NSID. `info` is filled in with status 0. */
    void (*done)(struct probe *probe, int status);
    struct namespace_info info;
    int data_status; /* of Identify Namespace, which an inactive NSID may or may not fail */

    /* The rest is the probe's own. */
    struct admin *admin;
    uint32_t nsid;
    struct admin_call *descriptors_call, *data_call;
    unsigned descriptor_requests;
    int descriptors_status;
    uint8_t data[IDENTIFY_SIZE];
};

/* Set `done` first. It is called once, and never from inside this call. */
void probe_start(struct probe *probe, struct admin *admin, uint32_t nsid);
/* Makes sure that `done` is not called. It is harmless if the probe is not running. */
void probe_cancel(struct probe *probe);
