/* A command's life: its data arrives, a fault may strike, it runs, and it is answered. */
#pragma once

#include "connection.h"
#include "fault.h"

enum request_state {
    REQUEST_ARRIVING,
    REQUEST_WAITING, /* for the link, a delay, the device or an event */
    REQUEST_HELD,
    REQUEST_COPYING,
    REQUEST_ENDED
};

struct request {
    struct connection *connection;
    TAILQ_ENTRY(request) entry;         /* in its connection */
    TAILQ_ENTRY(request) waiting_entry; /* while it is held or copying */
    enum request_state state;
    struct alarm alarm;
    void (*next_step)(struct request *request);

    enum kind kind;
    bool is_io; /* on an I/O queue, and no fabrics command */
    uint8_t opcode, fabrics_type;
    uint16_t id;
    uint32_t nsid;
    uint32_t dword[16];

    uint8_t *data;
    uint32_t size; /* as the SGL gives it */
    uint32_t received, solicited;
    uint16_t transfer_tag;
    bool is_to_controller;
    bool has_reply;       /* `size` bytes go to the host */
    struct store *source; /* where they are, if not in `data` */
    uint64_t source_offset;

    double ready_at;   /* when the modelled link delivers it */
    double started_at; /* a Flush covers what was written before */
    struct effect effect;
    struct copy_progress *copy;
    int status;
    uint64_t result;
};

/* `capsule_size` bytes of data follow; they go to `data`. */
struct request *request_create(struct connection *connection, const struct tcp_sqe *sqe,
                               uint32_t capsule_size);
bool request_needs_data(const struct request *request);
/* All its data is here. */
void request_arrive(struct request *request);
/* Commands that return IN_PROGRESS end with this. */
void request_finish(struct request *request, int status);
/* Runs `step` at `time`, or at once if that has passed. */
void request_wait(struct request *request, double time, void (*step)(struct request *request));
void request_release(struct request *request);
/* Stops all work on it, because its connection has closed. */
void request_abandon(struct request *request);
void request_free(struct request *request);
/* Reads its reply into memory, if that still waits in a file. */
void request_leave_file(struct request *request);
/* Reads into memory the replies that wait in files, before those files change. */
void requests_leave_files(struct subsystem *subsystem);

/* `data`, allocated if need be. */
uint8_t *request_buffer(struct request *request);
/* Checks the SGL against the size of transfer that the command's fields ask for. */
int request_check_size(const struct request *request, uint64_t size);
/* The same, and prepares `data` as a reply of zeroes. */
int request_reply(struct request *request, uint64_t size);

/* The starting LBA of a command that has one. */
static inline uint64_t request_lba(const struct request *request)
{
    return (uint64_t)request->dword[11] << 32 | request->dword[10];
}

static inline uint32_t request_blocks(const struct request *request)
{
    return (request->dword[12] & 0xffff) + 1;
}

static inline struct port *request_port(const struct request *request)
{
    return request->connection->port;
}

static inline struct controller *request_controller(const struct request *request)
{
    return request->connection->controller;
}
