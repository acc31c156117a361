/* A simulator and a daemon of the demo's own, in a temporary directory. */
#pragma once

#include "../core/ctl.h"

#include <sys/types.h>

struct stage {
    char *directory, *socket;
    pid_t simulator, daemon;
    json_object *status; /* what the simulator said of itself */
};

/* Starts both on the YAML `topology`, and connects `ctl`. Close the stage after a failure too. */
int stage_open(struct stage *stage, const char *topology, struct ctl *ctl, struct error *error);
/* Ends the programs and removes the directory. */
void stage_close(struct stage *stage);

/* The bytes that the simulator has sent and received so far. */
int stage_wire_bytes(const struct stage *stage, uint64_t *out, struct error *error);
/* Opens a file in the directory, or returns a negative errno. */
int stage_file(const struct stage *stage, const char *name, int flags, struct error *error);
