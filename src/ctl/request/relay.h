/*
 * The operand `-`. The daemon gets a pipe, and a child process moves the bytes between that and our
 * standard input or output, which may then be anything that we can read or write. Ctrl-C ends the
 * child too, so an input that it cuts short is never confirmed as whole.
 */
#pragma once

#include "files.h"

struct relay {
    int own, given; /* the child's end of the pipe, and the daemon's; or 0 if there is no relay */
    pid_t child;
};

/* Start with all fields zero. */
struct relays {
    struct relay input, output;
    uint64_t input_limit; /* 0 for all of it */
};

/* Refuses a command line whose `-` cannot work, and turns our own output away from the data. */
int relays_prepare(const struct ctl *ctl, struct error *error);
/* As files_add() for `-`. It also sets what `parameters` need for a stream. */
int relays_add(struct relays *relays, struct files *files, json_object *parameters,
               enum end_role role, json_object **name, struct error *error);
/* Call it once the job is accepted, so that a refusal consumes no input. */
int relays_start(struct relays *relays, struct error *error);
/* Call it once the job has ended. Fails unless all that the job wrote has reached our output. */
int relays_finish(struct relays *relays, struct error *error);
/* Ends the children that are left. */
void relays_close(struct relays *relays);
