#include "log_reader.h"

#include "reachd/nvme/admin.h"
#include "reachd/nvme/member_log.h"
#include "reachd/nvme/status.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define PIECE_UNIT 4096
#define LARGEST_PIECE MIB

struct log_reader {
    struct round *round;
    struct log_reader **slot;
    struct log_spec spec;
    struct log_bytes *log;
    struct member_cursor cursor;
    unsigned tries, pieces;
    int status; /* of a failure, which stands unless the log turns out to have changed */
    struct error problem;
};

static void on_piece(void *context, const struct admin_reply *reply);

static uint32_t largest_piece(const struct log_reader *reader)
{
    const struct admin *admin = &reader->round->admin;
    uint32_t limit = MIN(admin->info.max_transfer, admin->link->admin->max_transfer);

    return (uint32_t)MIN(limit, LARGEST_PIECE);
}

static uint32_t piece_length(const struct log_reader *reader, uint64_t wanted)
{
    return (uint32_t)MIN(align_up(MAX(wanted, 1), PIECE_UNIT), largest_piece(reader));
}

/*
 * The first piece unmasks the notice, so that any change after it raises a new one. Later pieces
 * must not: they would clear that one.
 */
static void read_from_start(struct log_reader *reader, uint64_t wanted)
{
    const struct log_request request = {.id = reader->spec.id,
                                        .length = piece_length(reader, wanted),
                                        .retain_notice = reader->spec.retain_notice};

    reader->log->size = 0;
    reader->cursor = (struct member_cursor){0};
    reader->pieces = 0;
    reader->status = 0;
    round_call(reader->round, command_get_log(&request), request.length, on_piece, reader);
}

static void finish(struct log_reader *reader)
{
    *reader->slot = NULL;
    if (reader->status) {
        free(reader->log);
        reader->log = NULL;
    } else {
        reader->log->size = MAX(reader->cursor.offset, MEMBER_LOG_HEADER_SIZE);
    }
    reader->spec.done(reader->spec.context, reader->log, reader->status, reader->problem.message);
    free(reader);
}

static void note_failure(struct log_reader *reader, int status)
{
    reader->status = status;
    error_format(&reader->problem, EIO, "cannot be read%s: %s",
                 reader->pieces ? " to its end, and may be truncated" : "",
                 status_describe(status).text);
}

static void on_header(void *context, const struct admin_reply *reply)
{
    struct log_reader *reader = context;

    if (reply->status) {
        note_failure(reader, reply->status);
    } else if (member_log_change_count(reply->data) != member_log_change_count(reader->log->data)) {
        if (++reader->tries < LOG_MAX_TRIES) {
            read_from_start(reader, reader->log->size);
            return;
        }
        reader->status = error_set(&reader->problem, EAGAIN,
                                   "changed each of the %d times that it was read", LOG_MAX_TRIES);
    }
    finish(reader);
}

/* One command sees one state of the log. Several may not. */
static void conclude(struct log_reader *reader)
{
    if (reader->pieces > 1)
        log_read_header(reader->round, reader->spec.id, on_header, reader);
    else
        finish(reader);
}

static void read_more(struct log_reader *reader)
{
    struct log_bytes *log = reader->log;
    const struct member_cursor *cursor = &reader->cursor;
    uint64_t descriptors_left = member_log_descriptor_count(log->data) - cursor->index;
    uint64_t guess = MAX(cursor->needed + descriptors_left * 2 * MEMBER_LOG_DESCRIPTOR_SIZE,
                         (uint64_t)log->size * 2);
    uint64_t boundary = MAX(cursor->offset, MEMBER_LOG_HEADER_SIZE);
    struct log_request request = {.id = reader->spec.id, .retain_notice = true};

    if (reader->spec.by_index && cursor->needed - boundary <= largest_piece(reader)) {
        log->size = boundary;
        request.by_index = true;
        request.offset = cursor->index + 1;
    } else if (reader->pieces == 1 && log->size < largest_piece(reader)) {
        read_from_start(reader, guess);
        return;
    } else if (reader->round->admin.info.has_log_offsets || reader->spec.by_index) {
        request.offset = log->size;
    } else {
        reader->status = error_set(&reader->problem, EBADMSG,
                                   "is larger than one transfer, and the controller takes no "
                                   "offsets");
        conclude(reader);
        return;
    }
    request.length = piece_length(reader, guess - log->size);
    round_call(reader->round, command_get_log(&request), request.length, on_piece, reader);
}

static void on_piece(void *context, const struct admin_reply *reply)
{
    struct log_reader *reader = context;
    size_t size = reader->log->size;
    struct member_descriptor descriptor;
    int result;

    if (reply->status) {
        note_failure(reader, reply->status);
        reader->pieces++;
        conclude(reader);
        return;
    }
    reader->pieces++;
    reader->log = xreallocarray(reader->log, 1, sizeof(*reader->log) + size + reply->length);
    memcpy(reader->log->data + size, reply->data, reply->length);
    reader->log->size = size += reply->length;
    do
        result = member_log_next(reader->log->data, size, &reader->cursor, &descriptor);
    while (result > 0);

    if (reader->cursor.needed > LOG_MAX_SIZE)
        reader->status =
            error_set(&reader->problem, EBADMSG, "claims more than the limit of %d MiB",
                      (int)(LOG_MAX_SIZE / MIB));
    if (result < 0 && !reader->status)
        read_more(reader);
    else
        conclude(reader);
}

void log_reader_start(struct round *round, const struct log_spec *spec, struct log_reader **slot)
{
    struct log_reader *reader = *slot = xcalloc(1, sizeof(*reader));

    *reader = (struct log_reader){round, slot, *spec, .log = xcalloc(1, sizeof(struct log_bytes))};
    read_from_start(reader, spec->expected_size);
}

void log_reader_cancel(struct log_reader **slot)
{
    if (*slot)
        free((*slot)->log);
    free(*slot);
    *slot = NULL;
}

void log_read_header(struct round *round, uint8_t id, admin_callback *done, void *context)
{
    const struct log_request request = {
        .id = id, .length = MEMBER_LOG_HEADER_SIZE, .without_members = true, .retain_notice = true};

    round_call(round, command_get_log(&request), request.length, done, context);
}
