#include "discovery_reader.h"

#include "reachd/nvme/admin.h"
#include "reachd/nvme/status.h"

#include <assert.h>
#include <nvme/types.h>
#include <stdio.h>
#include <stdlib.h>

/* Every controller takes a transfer of one page. */
#define ENTRIES_PER_READ 4
/* In case a notice was lost, or the controller sends none. */
#define POLL_SECONDS 30.0
/* Between readings, so that a controller that never stops changing cannot keep the daemon busy. */
#define PAUSE_SECONDS 0.2
#define RETRY_SECONDS 2.0

/* Each state after the first has one command in flight. */
enum reader_state {
    READER_IDLE,
    READER_ENABLING_NOTICES,
    READER_READING_HEADER,
    READER_READING_ENTRIES,
    READER_CONFIRMING, /* reading the header again, to see that nothing changed meanwhile */
};

struct discovery_reader {
    struct loop *loop;
    struct transport *transport;
    struct link_listener listener;
    struct link *link;                            /* NULL while it is down */
    const struct discovery_reader_events *events; /* NULL once closing */
    void *context;
    void (*closed)(void *context);

    enum reader_state state;
    bool is_stale; /* there has been a reason to read again since this reading began */
    ev_timer timer;
    struct discovery_header header;
    struct discovery_log log;
    struct request request;
    uint8_t buffer[ENTRIES_PER_READ * DISCOVERY_ENTRY_SIZE];
};

static void on_command_done(struct request *request);

static void submit(struct discovery_reader *reader, enum reader_state state,
                   struct nvme_command command, uint32_t length)
{
    assert(state > reader->state || state == READER_READING_ENTRIES);
    reader->state = state;
    reader->request = (struct request){.command = command,
                                       .data = length ? reader->buffer : NULL,
                                       .data_length = length,
                                       .done = on_command_done};
    memset(reader->buffer, 0, sizeof(reader->buffer));
    reader->link->admin->submit(reader->link->admin, &reader->request);
}

/* The header counts as entry 0. Only the last read unmasks the notice, so no change is missed. */
static void read_entries(struct discovery_reader *reader, enum reader_state state, size_t first,
                         size_t count)
{
    struct log_request request = {.id = LOG_DISCOVERY,
                                  .offset = first * DISCOVERY_ENTRY_SIZE,
                                  .length = (uint32_t)count * DISCOVERY_ENTRY_SIZE,
                                  .retain_notice = state != READER_CONFIRMING};

    submit(reader, state, command_get_log(&request), request.length);
}

static void read_after(struct discovery_reader *reader, double seconds)
{
    ev_timer_stop(loop_ev(reader->loop), &reader->timer);
    ev_timer_set(&reader->timer, seconds, 0);
    ev_timer_start(loop_ev(reader->loop), &reader->timer);
}

static void end_reading(struct discovery_reader *reader, double next_in)
{
    free(reader->log.portals);
    reader->log = (struct discovery_log){0};
    reader->state = READER_IDLE;
    if (reader->link)
        read_after(reader, reader->is_stale ? PAUSE_SECONDS : next_in);
}

static void fail_reading(struct discovery_reader *reader, const char *cause)
{
    char problem[ERROR_MESSAGE_SIZE];

    snprintf(problem, sizeof(problem), "its log cannot be read: %s", cause);
    end_reading(reader, RETRY_SECONDS);
    reader->events->failed(reader->context, problem);
}

static void read_next_entries(struct discovery_reader *reader)
{
    size_t left = reader->header.entry_count - reader->log.unread - reader->log.count;

    if (left)
        read_entries(reader, READER_READING_ENTRIES, 1 + reader->log.count,
                     MIN(left, ENTRIES_PER_READ));
    else
        read_entries(reader, READER_CONFIRMING, 0, 1);
}

static void after_header(struct discovery_reader *reader)
{
    reader->header = discovery_header_parse(reader->buffer);
    if (reader->header.format) {
        fail_reading(reader, "it has an unknown format");
        return;
    }

    size_t count = MIN(reader->header.entry_count, DISCOVERY_MAX_ENTRIES);

    reader->log.portals = xcalloc(count + 1, sizeof(*reader->log.portals));
    reader->log.unread = reader->header.entry_count - count;
    read_next_entries(reader);
}

static void after_entries(struct discovery_reader *reader)
{
    for (size_t at = 0; at < reader->request.data_length; at += DISCOVERY_ENTRY_SIZE)
        reader->log.portals[reader->log.count++] = discovery_entry_parse(reader->buffer + at);
    read_next_entries(reader);
}

static void after_confirming(struct discovery_reader *reader)
{
    struct discovery_header now = discovery_header_parse(reader->buffer);
    struct discovery_log log = reader->log;

    if (now.generation != reader->header.generation ||
        now.entry_count != reader->header.entry_count) {
        end_reading(reader, PAUSE_SECONDS);
        return;
    }
    reader->log.portals = NULL;
    end_reading(reader, POLL_SECONDS);
    reader->events->read(reader->context, log);
}

/* A controller that refuses to send notices is polled all the same. */
static void on_command_done(struct request *request)
{
    struct discovery_reader *reader = container_of(request, struct discovery_reader, request);

    if (!reader->link || request->status == -ENOTCONN)
        end_reading(reader, RETRY_SECONDS);
    else if (reader->state == READER_ENABLING_NOTICES)
        read_entries(reader, READER_READING_HEADER, 0, 1);
    else if (request->status)
        fail_reading(reader, status_describe(request->status).text);
    else if (reader->state == READER_READING_HEADER)
        after_header(reader);
    else if (reader->state == READER_READING_ENTRIES)
        after_entries(reader);
    else
        after_confirming(reader);
}

/* Notices are enabled before every reading, which also covers each new connection. */
static void on_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct discovery_reader *reader = container_of(timer, struct discovery_reader, timer);

    (void)ev, (void)events;
    reader->is_stale = false;
    submit(reader, READER_ENABLING_NOTICES,
           command_set_feature(NVME_FEAT_FID_ASYNC_EVENT, NOTIFY_DISCOVERY), 0);
}

static void read_soon(struct discovery_reader *reader, double seconds)
{
    if (reader->link && reader->state == READER_IDLE && !reader->is_stale)
        read_after(reader, seconds);
    reader->is_stale = true;
}

static void lose_link(struct discovery_reader *reader)
{
    reader->link = NULL;
    reader->is_stale = false;
    ev_timer_stop(loop_ev(reader->loop), &reader->timer);
}

static void on_link_event(struct link_listener *listener, struct link *link, enum link_event event,
                          uint32_t notice)
{
    struct discovery_reader *reader = container_of(listener, struct discovery_reader, listener);

    (void)notice;
    if (event == LINK_UP) {
        lose_link(reader);
        reader->link = link;
        read_soon(reader, 0);
    } else if (event == LINK_NOTICE) {
        read_soon(reader, PAUSE_SECONDS);
    } else if (event == LINK_DOWN) {
        lose_link(reader);
        reader->events->failed(reader->context, link->problem);
    }
}

static void on_link_added(struct link_listener *listener, struct link *link)
{
    (void)listener, (void)link;
}

static void on_scanned(struct link_listener *listener)
{
    (void)listener;
}

struct discovery_reader *discovery_reader_open(struct loop *loop, const struct target *target,
                                               const struct discovery_reader_events *events,
                                               void *context)
{
    struct discovery_reader *reader = xcalloc(1, sizeof(*reader));

    reader->loop = loop;
    reader->events = events;
    reader->context = context;
    reader->listener = (struct link_listener){on_link_added, on_link_event, on_scanned};
    ev_timer_init(&reader->timer, on_timer, 0, 0);
    reader->transport =
        tcp_transport_connect(loop, target->address, &target->settings, &reader->listener);
    return reader;
}

void discovery_reader_refresh(struct discovery_reader *reader)
{
    tcp_transport_retry(reader->transport);
    read_soon(reader, 0);
}

static void on_closed(void *context)
{
    struct discovery_reader *reader = context;

    reader->closed(reader->context);
    free(reader);
}

void discovery_reader_close(struct discovery_reader *reader, void (*closed)(void *context),
                            void *context)
{
    lose_link(reader);
    reader->events = NULL;
    reader->closed = closed;
    reader->context = context;
    reader->transport->close(reader->transport, on_closed, reader);
}
