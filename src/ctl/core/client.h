/*
 * A blocking connection to the daemon. A named error comes back as its errno and message. Besides:
 * ECONNREFUSED if no daemon listens, ECONNRESET if the connection is lost, EINTR on an interrupt.
 */
#pragma once

#include "reachd/control/protocol.h"

struct client;

struct client_call {
    const char *method;      /* of io.reachd.Manager, such as "Copy" */
    json_object *parameters; /* borrowed; or NULL */
    const int *fds;
    size_t fd_count;
    bool more;
};

/* A path that begins with this is the name of an abstract socket. */
#define ABSTRACT_PREFIX "unix:@"

int client_address(const char *path, struct sockaddr_un *out, struct error *error);
/* Connects to the socket at `path`. */
int client_open(const char *path, struct client **out, struct error *error);
void client_close(struct client *client); /* NULL is allowed */

/* Sends a call. Several may be sent ahead of their replies, which come in order. */
int client_send(struct client *client, const struct client_call *call, struct error *error);
/* Waits for a reply, which the caller frees. Returns 1 if more replies follow, and 0 if not. */
int client_receive(struct client *client, json_object **reply, struct error *error);
/* Sends a call and receives its first reply. */
int client_call(struct client *client, const struct client_call *call, json_object **reply,
                struct error *error);

/* From now on SIGINT and SIGTERM do not end the program: each fails one wait with EINTR. */
void interrupts_catch(void);
/* Waits for an interrupt. Returns -EINTR if one comes in time, and 0 otherwise. */
int interrupts_wait(double seconds, struct error *error);
