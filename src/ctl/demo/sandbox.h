/* A simulator and a daemon of the demo's own, in a temporary directory. */
#pragma once

#include "../core/ctl.h"

#include <sys/types.h>

struct sandbox {
    char *directory, *socket;
    pid_t simulator, daemon;
    json_object *status; /* what the simulator said of itself */
};

/* Starts both on the YAML `topology`, and connects `ctl`. Close the sandbox after a failure too. */
int sandbox_open(struct sandbox *sandbox, const char *topology, struct ctl *ctl,
                 struct error *error);
/* Ends the programs and removes the directory. */
void sandbox_close(struct sandbox *sandbox);

/* The bytes that the simulator has sent and received so far. */
int sandbox_wire_bytes(const struct sandbox *sandbox, uint64_t *out, struct error *error);
/* Opens a file in the directory, or returns a negative errno. */
int sandbox_file(const struct sandbox *sandbox, const char *name, int flags, struct error *error);
