/* Reads a log of nvme/member_log.h whole and consistent, in as many pieces as it takes. */
#pragma once

#include "admin_call.h"

#define LOG_MAX_SIZE (16 * MIB)
#define LOG_MAX_TRIES 8

struct log_bytes {
    size_t size;
    uint8_t data[];
};

struct log_spec {
    uint8_t id;
    uint32_t expected_size;
    bool by_index;      /* the controller supports index offsets in it */
    bool retain_notice; /* another reader needs that */
    /* Takes over `log`, from malloc. With a status it is NULL, and `problem` says why. */
    void (*done)(struct tracker *tracker, struct log_bytes *log, int status, const char *problem);
};

/* A tracker reads one log at a time. */
void log_reader_start(struct tracker *tracker, const struct log_spec *spec);
void log_reader_cancel(struct tracker *tracker);

/* Reads the header alone, and leaves the notice as it is. */
void log_read_header(struct tracker *tracker, uint8_t id, admin_callback *done);
