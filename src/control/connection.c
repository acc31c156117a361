/* One client: framing, descriptors, back pressure and the order of replies. */
#include "server.h"

#include "reachd/base/log.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define READ_SIZE (32 * KIB)
#define KERNEL_MAX_FDS 253  /* SCM_MAX_FD */
#define SLICE_SECONDS 0.001 /* of starting calls, before others get their turn */
/* At least this many lasting calls start together, so that they share claims and commits. */
#define LEAST_BATCH 64
#define HANG_UP_CHECK_SECONDS 0.5
#define USER_UNREAD_FACTOR 8  /* a user's limit of unread output, in connections' limits */
#define SMALL_UNREAD_SHARE 32 /* below 1/32 of the limit, the user's total does not count */

static struct server *server_of(const struct connection *connection)
{
    return connection->account->server;
}

void connection_wake(struct connection *connection)
{
    loop_defer(server_of(connection)->loop, &connection->turn);
}

bool connection_is_backed_up(const struct connection *connection, size_t factor)
{
    size_t limit = server_of(connection)->limits.unread * factor;

    return connection->unread > limit || (connection->unread > limit / SMALL_UNREAD_SHARE &&
                                          connection->account->unread > limit * USER_UNREAD_FACTOR);
}

/* Answers in place of a call, when there is no telling where the next message starts. */
static void reject_input(struct connection *connection, const struct error *error)
{
    struct call *call = call_new(connection);

    call_fail(call, error);
    call_hang_up(call);
}

static void forget_unread(struct connection *connection, size_t size)
{
    connection->unread -= size;
    connection->account->unread -= size;
}

/* Moves the replies that are next in line to the output, and frees calls that have ended. */
static void collect_replies(struct connection *connection)
{
    struct call *call;

    while ((call = TAILQ_FIRST(&connection->calls))) {
        if (call->replies.size)
            byte_queue_append(&connection->output, byte_queue_bytes(&call->replies),
                              call->replies.size);
        byte_queue_clear(&call->replies);
        if (!call->ended)
            return;
        TAILQ_REMOVE(&connection->calls, call, entry);
        connection->call_count--;
        free(call);
    }
}

/* If the peer has gone, its replies are dropped, and the calls that it sent still count. */
static void send_replies(struct connection *connection)
{
    struct byte_queue *output = &connection->output;

    collect_replies(connection);
    if (!output->size)
        return;
    log_flush(); /* whoever has a reply finds its lines in the log */

    ssize_t sent = send(connection->fd, byte_queue_bytes(output), output->size, MSG_NOSIGNAL);
    if (sent < 0 && (errno == EAGAIN || errno == EINTR))
        return;

    size_t size = sent < 0 ? output->size : (size_t)sent;
    byte_queue_consume(output, size);
    forget_unread(connection, size);
}

/* Whether `input` begins with a whole message. Its length is then `searched`. */
static bool has_message(struct connection *connection)
{
    size_t rest = connection->input.size - connection->searched;

    if (rest)
        connection->searched +=
            strnlen(byte_queue_bytes(&connection->input) + connection->searched, rest);
    return connection->searched < connection->input.size;
}

static bool may_start_call(const struct connection *connection)
{
    return connection->call_count < server_of(connection)->limits.calls && !connection->held &&
           !connection->cut_off && !connection_is_backed_up(connection, 1);
}

/* Returns whether the call goes on. */
static bool start_call(struct connection *connection)
{
    struct server *server = server_of(connection);
    struct call *call = call_new(connection);
    struct error error;
    json_object *message =
        message_parse(byte_queue_bytes(&connection->input), connection->searched, call, &error);

    byte_queue_consume(&connection->input, connection->searched + 1);
    connection->searched = 0;
    ev_timer_stop(loop_ev(server->loop), &connection->half_sent);
    if (!connection->input.size) {
        call->passed = connection->passed;
        connection->passed = (struct descriptors){0};
    }
    if (message)
        server->handle(server->context, call);
    else
        call_fail(call, &error);
    json_object_put(message);
    return !call->ended;
}

static void start_calls(struct connection *connection)
{
    double deadline = monotonic_now() + SLICE_SECONDS;
    size_t batch_left = LEAST_BATCH;
    struct error error;

    while (has_message(connection) && connection->searched < MESSAGE_MAX_BYTES) {
        if (!may_start_call(connection) || (!batch_left && monotonic_now() > deadline))
            return;
        batch_left = start_call(connection) && batch_left ? batch_left - 1 : 0;
    }
    if (connection->searched >= MESSAGE_MAX_BYTES)
        error_format(&error, EPROTO, "a message may be at most %d KiB long",
                     (int)(MESSAGE_MAX_BYTES / KIB));
    else if (connection->input_ended && connection->input.size)
        error_format(&error, EPROTO, "the message was cut short: a call ends with a NUL byte");
    else
        return;
    reject_input(connection, &error);
}

static void set_watching(struct ev_loop *ev, ev_io *watcher, bool active)
{
    (active ? ev_io_start : ev_io_stop)(ev, watcher);
}

static void set_ticking(struct ev_loop *ev, ev_timer *timer, bool active)
{
    if (!active)
        ev_timer_stop(ev, timer);
    else if (!ev_is_active(timer))
        ev_timer_again(ev, timer);
}

/* More is read only when no whole message waits, which slows a client that sends too fast. */
static void update_watchers(struct connection *connection)
{
    struct ev_loop *ev = loop_ev(server_of(connection)->loop);
    bool open = connection->fd >= 0;
    bool waiting = open && has_message(connection);
    bool reading = open && !waiting && !connection->input_ended;

    set_watching(ev, &connection->readable, reading);
    set_watching(ev, &connection->writable, open && connection->output.size);
    set_ticking(ev, &connection->next_slice, waiting && may_start_call(connection));
    set_ticking(ev, &connection->half_sent, reading && connection->input.size);
    set_ticking(ev, &connection->hang_up_check, open && !reading);
}

void connection_close(struct connection *connection)
{
    int fd = connection->fd;
    struct call *call;

    if (fd < 0)
        return;
    send_replies(connection);
    connection->fd = -1;
    update_watchers(connection);
    account_hang_up(connection->account, fd);
    byte_queue_clear(&connection->input);
    byte_queue_clear(&connection->output);
    forget_unread(connection, connection->unread);
    account_discard(connection->account, &connection->passed);
    TAILQ_FOREACH(call, &connection->calls, entry) {
        byte_queue_clear(&call->replies);
        if (!call->ended && call->abandoned)
            call->abandoned(call);
    }
    connection_wake(connection);
}

static void free_if_idle(struct connection *connection)
{
    struct server *server = server_of(connection);

    collect_replies(connection);
    if (connection->call_count)
        return;
    TAILQ_REMOVE(&connection->account->connections, connection, entry);
    connection->account->connection_count--;
    server->connection_count--;
    loop_defer(server->loop, &server->sweep);
    caller_free(&connection->caller);
    free(connection);
}

static bool has_hung_up(const struct connection *connection)
{
    struct pollfd state = {.fd = connection->fd};

    return poll(&state, 1, 0) > 0;
}

/* A peer that has only shut down its sending side still gets its replies. */
static bool is_finished(const struct connection *connection)
{
    if (!connection->input_ended || connection->input.size)
        return false;
    return (!connection->call_count && !connection->output.size) || has_hung_up(connection);
}

static void take_turn(struct deferred *deferred)
{
    struct connection *connection = container_of(deferred, struct connection, turn);

    if (connection->fd < 0) {
        free_if_idle(connection);
        return;
    }
    collect_replies(connection);
    start_calls(connection);
    send_replies(connection);
    /* All that the calls above woke the connection for has been done. */
    loop_cancel_deferred(server_of(connection)->loop, &connection->turn);
    if (connection->cut_off)
        log_warning("closed a connection of user %u, who does not read the replies",
                    connection->caller.uid);
    if (connection->cut_off || is_finished(connection))
        connection_close(connection);
    else
        update_watchers(connection);
}

/*
 * The kernel ends a read with the bytes that came with descriptors, so these belong to the message
 * that the input ends in.
 */
static int take_descriptors(struct connection *connection, struct msghdr *message,
                            struct error *error)
{
    struct account *account = connection->account;
    size_t before = connection->passed.count, limit = account->server->limits.descriptors;

    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
        if (part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS)
            account_receive(account, &connection->passed, CMSG_DATA(part),
                            (part->cmsg_len - CMSG_LEN(0)) / sizeof(int));
    }
    if (message->msg_flags & MSG_CTRUNC)
        return error_set(error, EDQUOT, "the daemon has no room for more descriptors");
    if (connection->passed.count > MESSAGE_MAX_FDS)
        return error_set(error, EDQUOT, "a call carries at most %d descriptors", MESSAGE_MAX_FDS);
    if (connection->passed.count > before && account->descriptor_count > limit)
        return error_set(error, EDQUOT, "one user's calls may hold at most %zu descriptors", limit);
    return 0;
}

static void receive(struct connection *connection)
{
    char bytes[READ_SIZE];
    union {
        char bytes[CMSG_SPACE(sizeof(int) * KERNEL_MAX_FDS)];
        struct cmsghdr header;
    } control;
    /* While descriptors wait for the rest of their message, nothing beyond it is taken. */
    ssize_t size =
        connection->passed.count ? recv(connection->fd, bytes, sizeof(bytes), MSG_PEEK) : 0;
    struct iovec part = {bytes, sizeof(bytes)};
    struct msghdr message = {.msg_iov = &part,
                             .msg_iovlen = 1,
                             .msg_control = control.bytes,
                             .msg_controllen = sizeof(control.bytes)};
    struct error error;

    if (size > 0)
        part.iov_len = MIN(strnlen(bytes, (size_t)size) + 1, (size_t)size);
    size = recvmsg(connection->fd, &message, MSG_CMSG_CLOEXEC);
    if (size <= 0) {
        connection->input_ended = size == 0 || (errno != EAGAIN && errno != EINTR);
        return;
    }
    byte_queue_append(&connection->input, bytes, (size_t)size);
    if (take_descriptors(connection, &message, &error) < 0)
        reject_input(connection, &error);
}

static void on_socket(struct ev_loop *ev, ev_io *watcher, int events)
{
    struct connection *connection = watcher->data;

    (void)ev;
    if ((events & EV_READ) && !connection->input_ended && !has_message(connection))
        receive(connection);
    connection_wake(connection);
}

static void on_next_slice(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    connection_wake(timer->data);
}

static void on_half_sent(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct connection *connection = timer->data;
    struct error error;

    (void)ev, (void)events;
    error_format(&error, EPROTO,
                 "the message was not finished within %g s: a call ends with a NUL byte",
                 timer->repeat);
    reject_input(connection, &error);
}

static void on_hang_up_check(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    if (has_hung_up(timer->data))
        connection_close(timer->data);
}

void connection_open(struct account *account, int fd, const struct caller *caller)
{
    struct connection *connection = xcalloc(1, sizeof(*connection));

    connection->account = account;
    connection->caller = *caller;
    connection->fd = fd;
    connection->turn.run = take_turn;
    TAILQ_INIT(&connection->calls);
    ev_io_init(&connection->readable, on_socket, fd, EV_READ);
    ev_io_init(&connection->writable, on_socket, fd, EV_WRITE);
    ev_timer_init(&connection->half_sent, on_half_sent, 0,
                  account->server->limits.half_sent_seconds);
    ev_timer_init(&connection->hang_up_check, on_hang_up_check, 0, HANG_UP_CHECK_SECONDS);
    /* Due at once, and so after the events that are waiting. */
    ev_timer_init(&connection->next_slice, on_next_slice, 0, 1e-9);
    connection->readable.data = connection->writable.data = connection->next_slice.data =
        connection;
    connection->half_sent.data = connection->hang_up_check.data = connection;
    TAILQ_INSERT_TAIL(&account->connections, connection, entry);
    account->connection_count++;
    account->server->connection_count++;
    /* On a busy loop the first call has come already, and need not wait for another turn. */
    receive(connection);
    connection_wake(connection);
}
