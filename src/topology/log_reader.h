/* Reads a log of nvme/member_log.h whole and consistent, in as many pieces as it takes. */
#pragma once

#include "round.h"

#define LOG_MAX_SIZE (16 * MIB)
#define LOG_MAX_TRIES 8

struct log_bytes {
    size_t size;
    uint8_t data[];
};

/* Takes over `log`, which is from malloc. After a failure it is NULL, and `problem` says why. */
typedef void log_callback(void *context, struct log_bytes *log, int status, const char *problem);

struct log_spec {
    uint8_t id;
    uint32_t expected_size;
    bool by_index;      /* the controller supports index offsets in this log */
    bool retain_notice; /* the reading must not clear the log's notice */
    log_callback *done;
    void *context;
};

struct log_reader;

/* Starts reading with the round's commands. `*slot` holds the reader until just before `done`. */
void log_reader_start(struct round *round, const struct log_spec *spec, struct log_reader **slot);
/* Frees the reader in the slot, if there is one. The caller has cancelled the round's command. */
void log_reader_cancel(struct log_reader **slot);

/* Reads only the header of a log, and does not clear its notice. */
void log_read_header(struct round *round, uint8_t id, admin_callback *done, void *context);
