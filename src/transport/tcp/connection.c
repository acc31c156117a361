#include "connection.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static void fail(struct tcp_connection *connection, const struct error *error)
{
    if (connection->state != TCP_CONNECTING && connection->state != TCP_OPEN)
        return;
    connection->state = TCP_BROKEN;
    connection->events->failed(connection, error);
}

/* `result` is that of a send or receive: a negative errno, or 0 for the end of the stream. */
static void fail_stream(struct tcp_connection *connection, int result)
{
    bool peer_closed = !result || result == -ECONNRESET;
    struct error error;

    connection->peer_closed |= peer_closed;
    if (!peer_closed && result != -EPIPE)
        error_format(&error, -result, "the connection failed: %s", strerror(-result));
    else if (connection->queue.max_h2c_data)
        error_format(&error, ECONNRESET, "the target closed the connection");
    else
        error_format(&error, ECONNRESET,
                     "the target closed the connection without a greeting; it may require TLS, "
                     "which reachd does not support");
    fail(connection, &error);
}

/* This only helps whoever reads the target's log, so it is left out while a PDU is half sent. */
static void report_violation(struct tcp_connection *connection)
{
    const struct tcp_receiver *receiver = &connection->receiver;
    struct {
        struct tcp_terminate_pdu pdu;
        struct tcp_data_pdu quoted;
    } message = {
        .pdu = {.header = {.type = TCP_PDU_H2C_TERMINATE,
                           .header_length = sizeof(message.pdu),
                           .length = htole32(sizeof(message))},
                .error = htole16(receiver->fatal)},
        .quoted = receiver->pdu.data,
    };

    if (receiver->fatal && tcp_sender_is_idle(&connection->sender))
        send(connection->fd, &message, sizeof(message), MSG_DONTWAIT | MSG_NOSIGNAL);
}

static bool is_transient(int result)
{
    return result == -EINTR || result == -EAGAIN;
}

/* All that follows an operation happens in pump(), so that requests are gathered first. */
static void schedule(struct tcp_connection *connection)
{
    loop_defer(connection->loop, &connection->pump);
}

static void on_received(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct tcp_connection *connection = container_of(op, struct tcp_connection, receive_op);
    struct error error;

    connection->receiving = false;
    schedule(connection);
    if (is_transient(cqe->res))
        return;
    if (cqe->res <= 0 && connection->state != TCP_ABORTING) {
        fail_stream(connection, cqe->res);
        tcp_connection_abort(connection);
    }
    if (connection->state != TCP_OPEN)
        return;
    if (tcp_receiver_advance(&connection->receiver, &connection->queue, (size_t)cqe->res, &error) <
        0) {
        report_violation(connection);
        fail(connection, &error);
    }
}

static void on_sent(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct tcp_connection *connection = container_of(op, struct tcp_connection, send_op);

    connection->sending = false;
    schedule(connection);
    if (cqe->res >= 0)
        tcp_sender_advance(&connection->sender, &connection->queue, (size_t)cqe->res);
    else if (!is_transient(cqe->res))
        fail_stream(connection, cqe->res);
}

static void on_connected(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct tcp_connection *connection = container_of(op, struct tcp_connection, connect_op);
    struct error error;

    connection->connecting = false;
    schedule(connection);
    if (cqe->res < 0) {
        error_format(&error, -cqe->res, "cannot connect: %s", strerror(-cqe->res));
        fail(connection, &error);
    } else if (connection->state == TCP_CONNECTING) {
        connection->state = TCP_OPEN;
        connection->established = true;
    }
}

static void on_cancelled(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct tcp_connection *connection = container_of(op, struct tcp_connection, cancel_op);

    (void)cqe;
    connection->cancelling = false;
    schedule(connection);
}

static void start_receive(struct tcp_connection *connection)
{
    struct msghdr *message = &connection->receive_message;

    /* A draining connection only waits for the end: what comes is dropped. */
    if (connection->state == TCP_DRAINING)
        connection->receiver = (struct tcp_receiver){0};
    *message = (struct msghdr){
        .msg_iov = connection->receive_vectors,
        .msg_iovlen = tcp_receiver_vectors(&connection->receiver, connection->receive_vectors),
    };
    connection->receiving = true;
    io_uring_prep_recvmsg(loop_prepare(connection->loop, &connection->receive_op), connection->fd,
                          message, 0);
}

static void start_send(struct tcp_connection *connection)
{
    struct msghdr *message = &connection->send_message;

    message->msg_iovlen =
        tcp_sender_vectors(&connection->sender, &connection->queue, &message->msg_iov);
    if (!message->msg_iovlen)
        return;
    connection->sending = true;
    io_uring_prep_sendmsg(loop_prepare(connection->loop, &connection->send_op), connection->fd,
                          message, MSG_NOSIGNAL);
}

static void close_if_idle(struct tcp_connection *connection)
{
    if (connection->connecting || connection->cancelling || connection->sending ||
        connection->receiving)
        return;
    close(connection->fd);
    connection->state = TCP_CLOSED;
    loop_cancel_deferred(connection->loop, &connection->pump);
    connection->events->closed(connection);
}

static void pump(struct deferred *deferred)
{
    struct tcp_connection *connection = container_of(deferred, struct tcp_connection, pump);

    request_list_complete(&connection->queue.finished);
    if (connection->state == TCP_OPEN && !connection->sending)
        start_send(connection);
    if ((connection->state == TCP_OPEN || connection->state == TCP_DRAINING) &&
        !connection->receiving)
        start_receive(connection);
    if (connection->state == TCP_ABORTING)
        close_if_idle(connection);
}

static int bind_source(int fd, int family, const struct tcp_settings *settings, struct error *error)
{
    const struct addrinfo hints = {
        .ai_family = family, .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    const char *interface = settings->interface, *text = settings->source_address;
    struct addrinfo *source;

    if (interface[0] &&
        setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, interface, (socklen_t)strlen(interface)) < 0)
        return error_set(error, errno, "cannot use the interface %s: %s", interface,
                         strerror(errno));
    if (!text[0])
        return 0;
    if (getaddrinfo(text, NULL, &hints, &source))
        return error_set(error, EAFNOSUPPORT,
                         "the source address %s is of another IP version than the target's", text);

    int code = bind(fd, source->ai_addr, source->ai_addrlen) < 0 ? errno : 0;

    freeaddrinfo(source);
    return code ? error_set(error, code, "cannot use the source address %s: %s", text,
                            strerror(code))
                : 0;
}

/* Returns the descriptor, or a negative errno. */
static int open_socket(int family, const struct tcp_settings *settings, struct error *error)
{
    /* Closing, also by a crash, drops what is unsent: it must not reach the target later. */
    const struct linger reset = {.l_onoff = 1, .l_linger = 0};
    const int on = 1;
    int fd = socket(family, SOCK_STREAM | SOCK_CLOEXEC, IPPROTO_TCP);

    if (fd < 0)
        return error_set(error, errno, "cannot open a socket: %s", strerror(errno));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));

    int result = bind_source(fd, family, settings, error);

    if (result < 0)
        close(fd);
    return result < 0 ? result : fd;
}

static struct tcp_queue_shape queue_shape(const struct tcp_settings *settings, uint16_t queue_id,
                                          uint32_t depth)
{
    uint8_t digests = (settings->header_digest ? TCP_FLAG_HEADER_DIGEST : 0) |
                      (settings->data_digest ? TCP_FLAG_DATA_DIGEST : 0);

    return (struct tcp_queue_shape){.depth = depth,
                                    .is_admin = queue_id == TCP_ADMIN_QUEUE,
                                    .digests_asked = digests,
                                    .digests_required = settings->digests_optional ? 0 : digests};
}

int tcp_connection_open(struct tcp_connection *connection, const struct addrinfo *address,
                        uint16_t queue_id, uint32_t depth, struct error *error)
{
    assert(connection->state == TCP_CLOSED);
    connection->fd = open_socket(address->ai_family, connection->settings, error);
    if (connection->fd < 0)
        return connection->fd;

    tcp_queue_init(&connection->queue, queue_shape(connection->settings, queue_id, depth));
    tcp_sender_init(&connection->sender, &connection->queue);
    connection->receiver = (struct tcp_receiver){0};
    connection->connect_op.done = on_connected;
    connection->cancel_op.done = on_cancelled;
    connection->send_op.done = on_sent;
    connection->receive_op.done = on_received;
    connection->pump.run = pump;
    connection->state = TCP_CONNECTING;
    connection->connecting = true;
    io_uring_prep_connect(loop_prepare(connection->loop, &connection->connect_op), connection->fd,
                          address->ai_addr, address->ai_addrlen);
    return 0;
}

void tcp_connection_submit(struct tcp_connection *connection, struct request *request)
{
    TAILQ_INSERT_TAIL(&connection->queue.waiting, request, entry);
    schedule(connection);
}

void tcp_connection_submit_first(struct tcp_connection *connection, struct request *request)
{
    TAILQ_INSERT_HEAD(&connection->queue.waiting, request, entry);
    schedule(connection);
}

void tcp_connection_drain(struct tcp_connection *connection)
{
    assert(connection->state == TCP_OPEN || connection->state == TCP_BROKEN);
    connection->state = TCP_DRAINING;
    shutdown(connection->fd, SHUT_WR);
    schedule(connection);
}

void tcp_connection_abort(struct tcp_connection *connection)
{
    if (connection->state == TCP_CLOSED || connection->state == TCP_ABORTING)
        return;
    connection->state = TCP_ABORTING;
    /* This ends sends and receives, also those that the ring has yet to start. */
    shutdown(connection->fd, SHUT_RDWR);
    if (connection->connecting) {
        connection->cancelling = true;
        io_uring_prep_cancel(loop_prepare(connection->loop, &connection->cancel_op),
                             &connection->connect_op, 0);
    }
    schedule(connection);
}

void tcp_connection_release(struct tcp_connection *connection)
{
    assert(connection->state == TCP_CLOSED);
    /* A connection that was never opened has no queue. */
    if (!connection->queue.shape.depth)
        return;
    tcp_queue_abandon(&connection->queue);
    request_list_complete(&connection->queue.finished);
}
