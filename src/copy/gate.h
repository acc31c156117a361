/* The limits of one controller or file system, shared by every copy that uses it. */
#pragma once

#include "depth.h"
#include "engine.h"
#include "io.h"

struct gate {
    char *name, *nqn; /* no NQN for files and other devices */
    uint32_t limit;   /* commands in flight */
    uint32_t load;    /* those in flight, and those that wait */
    uint32_t in_flight;
    uint32_t set_limit;    /* the policy's, or 0 */
    uint64_t buffer_bytes; /* that the load holds */
    struct io_list waiting;
    struct pace pace;

    uint64_t offload_bytes; /* the size of Copy that keeps the device responsive */
    double least_latency;
    const void *last_user;
    double shared_until;
    struct depth_search offload_depth, host_depth; /* of the copies that write through it */

    LIST_ENTRY(gate) entry;
};

struct gate *gate_get(struct engine *engine, const char *name, const char *nqn);
void gates_reload(struct engine *engine);
void gates_free(struct engine *engine);

/* Pays for a step of `user`, which is any pointer that tells one copy from another. */
void gate_charge(struct gate *gate, const void *user, double now, uint64_t bytes);

/* Unless the policy sets a limit, admits `depth` commands until another copy comes. */
void gate_widen(struct gate *gate, double now, uint32_t depth);

void gate_enter(struct gate *gate, struct io *io);
void gate_leave(struct gate *gate, const struct io *io, double seconds);
