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
    struct log_spec spec;
    struct log_bytes *log;
    struct member_cursor cursor;
    unsigned tries, pieces;
    int status; /* of a failure, which stands unless the log turns out to have changed */
    struct error problem;
};

static void on_piece(void *context, const struct admin_reply *reply);

static uint32_t largest_piece(const struct tracker *tracker)
{
    uint32_t limit = MIN(tracker->info.max_transfer, tracker->controller.link->admin->max_transfer);

    return (uint32_t)MIN(limit, LARGEST_PIECE);
}

static uint32_t piece_length(const struct tracker *tracker, uint64_t wanted)
{
    return (uint32_t)MIN(align_up(MAX(wanted, 1), PIECE_UNIT), largest_piece(tracker));
}

/*
 * The first piece unmasks the notice, so that any change after it raises a new one. Later pieces
 * must not: they would clear that one.
 */
static void read_from_start(struct tracker *tracker, uint64_t wanted)
{
    struct log_reader *reader = tracker->reader;
    const struct log_request request = {.id = reader->spec.id,
                                        .length = piece_length(tracker, wanted),
                                        .retain_notice = reader->spec.retain_notice};

    reader->log->size = 0;
    reader->cursor = (struct member_cursor){0};
    reader->pieces = 0;
    reader->status = 0;
    admin_step_call(tracker, command_get_log(&request), request.length, on_piece);
}

static void finish(struct tracker *tracker)
{
    struct log_reader *reader = tracker->reader;

    tracker->reader = NULL;
    if (reader->status) {
        free(reader->log);
        reader->log = NULL;
    } else {
        reader->log->size = MAX(reader->cursor.offset, MEMBER_LOG_HEADER_SIZE);
    }
    reader->spec.done(tracker, reader->log, reader->status, reader->problem.message);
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
    struct tracker *tracker = context;
    struct log_reader *reader = tracker->reader;

    if (reply->status) {
        note_failure(reader, reply->status);
    } else if (member_log_change_count(reply->data) != member_log_change_count(reader->log->data)) {
        if (++reader->tries < LOG_MAX_TRIES) {
            read_from_start(tracker, reader->log->size);
            return;
        }
        reader->status = error_set(&reader->problem, EAGAIN,
                                   "changed each of the %d times that it was read", LOG_MAX_TRIES);
    }
    finish(tracker);
}

/* One command sees one state of the log. Several may not. */
static void conclude(struct tracker *tracker)
{
    const struct log_reader *reader = tracker->reader;

    if (reader->pieces > 1)
        log_read_header(tracker, reader->spec.id, on_header);
    else
        finish(tracker);
}

static void read_more(struct tracker *tracker)
{
    struct log_reader *reader = tracker->reader;
    struct log_bytes *log = reader->log;
    const struct member_cursor *cursor = &reader->cursor;
    uint64_t descriptors_left = member_log_descriptor_count(log->data) - cursor->index;
    uint64_t guess = MAX(cursor->needed + descriptors_left * 2 * MEMBER_LOG_DESCRIPTOR_SIZE,
                         (uint64_t)log->size * 2);
    uint64_t boundary = MAX(cursor->offset, MEMBER_LOG_HEADER_SIZE);
    struct log_request request = {.id = reader->spec.id, .retain_notice = true};

    if (reader->spec.by_index && cursor->needed - boundary <= largest_piece(tracker)) {
        log->size = boundary;
        request.by_index = true;
        request.offset = cursor->index + 1;
    } else if (reader->pieces == 1 && log->size < largest_piece(tracker)) {
        read_from_start(tracker, guess);
        return;
    } else if (tracker->info.has_log_offsets || reader->spec.by_index) {
        request.offset = log->size;
    } else {
        reader->status = error_set(&reader->problem, EBADMSG,
                                   "is larger than one transfer, and the controller takes no "
                                   "offsets");
        conclude(tracker);
        return;
    }
    request.length = piece_length(tracker, guess - log->size);
    admin_step_call(tracker, command_get_log(&request), request.length, on_piece);
}

static void on_piece(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;
    struct log_reader *reader = tracker->reader;
    size_t size = reader->log->size;
    struct member_descriptor descriptor;
    int result;

    if (reply->status) {
        note_failure(reader, reply->status);
        reader->pieces++;
        conclude(tracker);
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
        read_more(tracker);
    else
        conclude(tracker);
}

void log_reader_start(struct tracker *tracker, const struct log_spec *spec)
{
    tracker->reader = xcalloc(1, sizeof(*tracker->reader));
    tracker->reader->spec = *spec;
    tracker->reader->log = xcalloc(1, sizeof(struct log_bytes));
    read_from_start(tracker, spec->expected_size);
}

void log_reader_cancel(struct tracker *tracker)
{
    if (tracker->reader)
        free(tracker->reader->log);
    free(tracker->reader);
    tracker->reader = NULL;
}

void log_read_header(struct tracker *tracker, uint8_t id, admin_callback *done)
{
    const struct log_request request = {
        .id = id, .length = MEMBER_LOG_HEADER_SIZE, .without_members = true, .retain_notice = true};

    admin_step_call(tracker, command_get_log(&request), request.length, done);
}
