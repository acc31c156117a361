#include "connection.h"

#include "socket.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

/* Less than this tends to arrive in one piece, and is not worth a system call. */
#define LEAST_AWAITED_PAYLOAD (64 * KIB)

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
    else if (connection->tls && !tls_stream_is_established(connection->tls))
        error_format(&error, ENOKEY, "it closed the connection, as one without TLS also does");
    else if (connection->queue.max_h2c_data || connection->tls)
        error_format(&error, ECONNRESET, "the target closed the connection");
    else
        error_format(&error, ECONNRESET,
                     "the target closed the connection without a greeting; it may require TLS, "
                     "for which the targets file needs a tls-key");
    fail(connection, &error);
}

/*
 * This only helps whoever reads the target's log, so it is left out while a PDU is half sent, and
 * under TLS.
 */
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

    if (receiver->fatal && !connection->tls && tcp_sender_is_idle(&connection->sender))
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

static int take_ciphertext(struct tcp_connection *connection, size_t length, struct error *error)
{
    tls_stream_received(connection->tls, length);
    for (;;) {
        struct iovec vectors[2];

        tcp_receiver_vectors(&connection->receiver, vectors);

        ssize_t decrypted = tls_stream_read(connection->tls, vectors[0], error);

        if (decrypted <= 0)
            return (int)decrypted;

        int result = tcp_receiver_advance(&connection->receiver, &connection->queue,
                                          (size_t)decrypted, error);

        if (result < 0)
            return result;
    }
}

static int take_bytes(struct tcp_connection *connection, size_t length, struct error *error)
{
    if (connection->tls)
        return take_ciphertext(connection, length, error);
    return tcp_receiver_advance(&connection->receiver, &connection->queue, length, error);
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
    if (take_bytes(connection, (size_t)cqe->res, &error) < 0) {
        report_violation(connection);
        fail(connection, &error);
    }
}

static void on_sent(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct tcp_connection *connection = container_of(op, struct tcp_connection, send_op);

    connection->sending = false;
    schedule(connection);
    if (cqe->res >= 0 && connection->tls)
        tls_stream_sent(connection->tls, (size_t)cqe->res);
    else if (cqe->res >= 0)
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

/*
 * The rest of a payload is certain to come, so one wake-up will do for all its packets. Under TLS,
 * some of it may already lie in a record that is half received.
 */
static void await_payload(struct tcp_connection *connection)
{
    uint32_t left = connection->tls ? 0 : connection->receiver.payload_left;
    uint32_t wake_at = left >= LEAST_AWAITED_PAYLOAD ? left : 1;

    if (wake_at != connection->wake_at)
        tcp_socket_wake_at(connection->fd, wake_at);
    connection->wake_at = wake_at;
}

static void start_receive(struct tcp_connection *connection)
{
    struct msghdr *message = &connection->receive_message;

    /*
     * A draining connection drops what comes, and waits for the end of the TCP stream. A TLS alert
     * does not count, since a target may send one while it still works on commands.
     */
    if (connection->state == TCP_DRAINING)
        connection->receiver = (struct tcp_receiver){0};
    *message = (struct msghdr){.msg_iov = connection->receive_vectors, .msg_iovlen = 1};
    if (connection->tls && connection->state == TCP_OPEN)
        message->msg_iov[0] = tls_stream_input(connection->tls);
    else
        message->msg_iovlen = tcp_receiver_vectors(&connection->receiver, message->msg_iov);
    await_payload(connection);
    connection->receiving = true;

    struct io_uring_sqe *sqe = loop_prepare(connection->loop, &connection->receive_op);
    io_uring_prep_recvmsg(sqe, connection->fd, message, 0);
    /* Otherwise it would take the packets that are there, and not wait for the rest. */
    if (loop_has_big_entries(connection->loop))
        sqe->ioprio = IORING_RECVSEND_POLL_FIRST; /* both came with Linux 5.19 */
}

/* Encrypts until the stream's buffer is full. Returns the count of vectors to send, 0 or 1. */
static size_t gather_ciphertext(struct tcp_connection *connection, struct iovec **out)
{
    size_t length;

    do {
        struct iovec *vectors;
        size_t count = tcp_sender_vectors(&connection->sender, &connection->queue, &vectors);

        length = tls_stream_write(connection->tls, vectors, count);
        tcp_sender_advance(&connection->sender, &connection->queue, length);
    } while (length);
    connection->ciphertext = tls_stream_output(connection->tls);
    *out = &connection->ciphertext;
    return connection->ciphertext.iov_len > 0;
}

static void start_send(struct tcp_connection *connection)
{
    struct msghdr *message = &connection->send_message;

    message->msg_iovlen =
        connection->tls
            ? gather_ciphertext(connection, &message->msg_iov)
            : tcp_sender_vectors(&connection->sender, &connection->queue, &message->msg_iov);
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
    tls_stream_free(connection->tls);
    connection->tls = NULL;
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
    connection->fd = tcp_socket_open(address->ai_addr, connection->settings, error);
    if (connection->fd < 0)
        return connection->fd;
    connection->tls = connection->tls_key ? tls_stream_connect(connection->tls_key) : NULL;
    if (connection->tls_key && !connection->tls) {
        close(connection->fd);
        return error_set(error, ENOTSUP, "OpenSSL cannot start a TLS 1.3 session");
    }

    tcp_queue_init(&connection->queue, queue_shape(connection->settings, queue_id, depth));
    tcp_sender_init(&connection->sender, &connection->queue);
    connection->receiver = (struct tcp_receiver){0};
    connection->wake_at = 1;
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
