/* PDUs to the host: queued, delayed by the link's model, and written in batches. */
#include "connection.h"
#include "request.h"
#include "stream.h"

#include "reachd/base/clock.h"
#include "reachd/base/log.h"
#include "reachd/nvme/tcp_digest.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>

#define PARTS_A_WRITE 64
#define DIGEST_CHUNK (64 * KIB)

struct output {
    TAILQ_ENTRY(output) entry;
    double due;
    uint8_t head[sizeof(struct tcp_terminate_pdu) + TCP_MAX_TERMINATION_DATA];
    uint32_t head_size;
    struct request *request; /* whose data follows the head */
    uint32_t data_offset, data_size;
    uint8_t trailer[TCP_DIGEST_SIZE];
    uint32_t trailer_size;
    uint32_t sent;
    bool ends_request;
};

/* Queues a PDU, and offers it to the link. The caller names any data. */
static struct output *enqueue(struct connection *connection, const union tcp_pdu *pdu)
{
    struct sim *sim = connection->sim;
    struct output *output = xcalloc(1, sizeof(*output));
    uint32_t length = le32toh(pdu->header.length);

    memcpy(output->head, pdu, pdu->header.header_length);
    output->head_size = pdu->header.data_offset ?: length;
    tcp_header_seal(output->head);
    output->trailer_size = tcp_trailer_size(&pdu->header);
    output->data_size = length - output->head_size - output->trailer_size;
    output->due = link_pass(connection, OUTBOUND, length);
    TAILQ_INSERT_TAIL(&connection->outputs, output, entry);
    if (!connection->has_unsent)
        LIST_INSERT_HEAD(&sim->unsent, connection, unsent_entry);
    connection->has_unsent = true;
    return output;
}

void send_pdu(struct connection *connection, const union tcp_pdu *pdu)
{
    enqueue(connection, pdu);
}

void send_termination(struct connection *connection, enum tcp_fatal_error error, size_t field,
                      const union tcp_pdu *header)
{
    size_t quoted = MIN(MAX(header->header.header_length, sizeof(header->header)), sizeof(*header));
    union tcp_pdu pdu = {
        .terminate = {.header = {.type = TCP_PDU_C2H_TERMINATE,
                                 .header_length = sizeof(pdu.terminate),
                                 .length = htole32((uint32_t)(sizeof(pdu.terminate) + quoted))},
                      .error = htole16(error),
                      .information_low = htole16((uint16_t)field)}};

    log_warning("port %u: fatal error %d in a PDU of type %02xh, at byte %zu",
                connection->port->number, error, header->header.type, field);
    connection->port->counters.of[COUNT_PROTOCOL_ERRORS]++;
    memcpy(enqueue(connection, &pdu)->head + sizeof(pdu.terminate), header, quoted);
    connection->is_ending = true;
    ev_io_stop(connection->sim->loop, &connection->reader);
}

void send_r2t(struct request *request)
{
    struct connection *connection = request->connection;
    uint32_t size = MIN(request->size - request->received, connection->port->max_r2t);
    union tcp_pdu pdu = {.data = {.header = tcp_header_make(TCP_PDU_R2T, connection->digests,
                                                            sizeof(pdu.data), 0, 0),
                                  .command_id = htole16(request->id),
                                  .transfer_tag = htole16(++connection->last_transfer_tag),
                                  .offset = htole32(request->received),
                                  .length = htole32(size)}};

    request_buffer(request);
    request->transfer_tag = connection->last_transfer_tag;
    request->solicited = request->received + size;
    connection->port->counters.of[COUNT_R2T]++;
    enqueue(connection, &pdu);
}

/* Data that waits in a file stays there, and is still sent without a copy. */
static uint32_t digest_of(const struct request *request, uint32_t offset, uint32_t size)
{
    const uint8_t *bytes = request->source
                               ? store_view(request->source, request->source_offset + offset, size)
                               : request->data + offset;
    uint8_t chunk[DIGEST_CHUNK];
    uint32_t digest = 0;

    if (bytes)
        return tcp_digest_add(0, bytes, size);
    for (uint32_t at = 0, length; at < size; at += length) {
        length = MIN(size - at, (uint32_t)sizeof(chunk));
        if (store_read(request->source, request->source_offset + offset + at, chunk, length) == 0)
            digest = tcp_digest_add(digest, chunk, length);
    }
    return digest;
}

/* Carries out a fault that flips a bit on the wire. `last` is the last PDU of the answer. */
static void damage_answer(struct request *request, struct output *last, bool has_data)
{
    bool hits_header = request->effect.action == ACTION_DAMAGE_HEADER;

    if (!hits_header && (request->effect.action != ACTION_DAMAGE_DATA || !has_data))
        return;
    if (request->connection->tls) {
        request->connection->damages_ciphertext = true;
    } else if (hits_header) {
        last->head[sizeof(struct tcp_header)] ^= 1;
    } else {
        request_leave_file(request);
        request->data[0] ^= 1;
    }
}

/* Returns the last PDU. */
static struct output *send_data(struct request *request, uint8_t last_flags)
{
    struct connection *connection = request->connection;
    struct output *output = NULL;

    for (uint32_t at = 0, size; at < request->size; at += size) {
        union tcp_pdu pdu = {.data = {.command_id = htole16(request->id), .offset = htole32(at)}};

        size = MIN(request->size - at, connection->port->max_c2h);
        pdu.header = tcp_header_make(
            TCP_PDU_C2H_DATA, connection->digests | (at + size == request->size ? last_flags : 0),
            sizeof(pdu.data), connection->alignment, size);
        pdu.data.length = htole32(size);
        output = enqueue(connection, &pdu);
        output->request = request;
        output->data_offset = at;
        if (output->trailer_size)
            tcp_digest_store(output->trailer, digest_of(request, at, size));
    }
    return output;
}

void send_completion(struct request *request)
{
    struct connection *connection = request->connection;
    bool has_data = request->status == SUCCESS && request->has_reply && request->size;
    bool is_implied = has_data && connection->port->c2h_success && !connection->has_flow_control;
    union tcp_pdu pdu = {
        .response = {.header = tcp_header_make(TCP_PDU_RESPONSE, connection->digests,
                                               sizeof(pdu.response), 0, 0),
                     .cqe = {.result = htole32((uint32_t)request->result),
                             .result_high = htole32((uint32_t)(request->result >> 32)),
                             .sq_head = htole16(connection->has_flow_control ? connection->head
                                                                             : TCP_NO_SQ_HEAD),
                             .queue_id = htole16(connection->queue_id),
                             .command_id = htole16(request->id),
                             .status = htole16((uint16_t)(request->status << 1))}}};
    struct output *last = NULL;

    if (has_data && connection->tls)
        request_leave_file(request);
    if (has_data)
        last = send_data(request, TCP_FLAG_LAST | (is_implied ? TCP_FLAG_SUCCESS : 0));
    if (!last || !is_implied)
        last = enqueue(connection, &pdu);
    last->request = request;
    last->ends_request = true;
    damage_answer(request, last, has_data);
}

/* Whether some of its data has yet to be sent from a file. */
static bool is_sent_from_file(const struct output *output)
{
    return output->data_size && output->request->source &&
           output->sent < output->head_size + output->data_size;
}

/* Writes PDUs that are due, as far as the first data that is still in its file. */
static ssize_t write_memory(struct connection *connection, double now)
{
    struct iovec parts[PARTS_A_WRITE];
    struct msghdr message = {.msg_iov = parts};
    int flags = MSG_NOSIGNAL;
    struct output *output;

    TAILQ_FOREACH(output, &connection->outputs, entry) {
        uint32_t head_sent = MIN(output->sent, output->head_size);
        uint32_t data_sent = MIN(output->sent - head_sent, output->data_size);
        uint32_t trailer_sent = output->sent - head_sent - data_sent;

        if (output->due > now || message.msg_iovlen + 3 > PARTS_A_WRITE)
            break;
        parts[message.msg_iovlen++] =
            (struct iovec){output->head + head_sent, output->head_size - head_sent};
        if (is_sent_from_file(output)) {
            flags |= MSG_MORE;
            break;
        }
        if (data_sent < output->data_size)
            parts[message.msg_iovlen++] =
                (struct iovec){output->request->data + output->data_offset + data_sent,
                               output->data_size - data_sent};
        if (output->trailer_size)
            parts[message.msg_iovlen++] =
                (struct iovec){output->trailer + trailer_sent, output->trailer_size - trailer_sent};
    }
    return stream_write(connection, &message, flags);
}

static ssize_t write_some(struct connection *connection, const struct output *first, double now)
{
    uint32_t data_sent = first->sent - first->head_size;
    off_t offset;

    if (!is_sent_from_file(first) || first->sent < first->head_size)
        return write_memory(connection, now);
    offset = (off_t)(first->request->source_offset + first->data_offset + data_sent);
    return sendfile(connection->writer.fd, store_fd(first->request->source), &offset,
                    first->data_size - data_sent);
}

static void note_sent(struct connection *connection, size_t size)
{
    connection->port->counters.of[COUNT_WIRE_OUT] += size;
    while (size) {
        struct output *output = TAILQ_FIRST(&connection->outputs);
        uint32_t left = output->head_size + output->data_size + output->trailer_size - output->sent;

        if (size < left) {
            output->sent += (uint32_t)size;
            return;
        }
        size -= left;
        TAILQ_REMOVE(&connection->outputs, output, entry);
        if (output->ends_request)
            request_free(output->request);
        free(output);
    }
}

static void forget_unsent(struct connection *connection)
{
    if (connection->has_unsent)
        LIST_REMOVE(connection, unsent_entry);
    connection->has_unsent = false;
}

static void wait_or_close(struct connection *connection, ssize_t result)
{
    if (result < 0 && (errno == EAGAIN || errno == EINTR))
        ev_io_start(connection->sim->loop, &connection->writer);
    else
        connection_close(connection);
}

void send_queued(struct connection *connection)
{
    struct sim *sim = connection->sim;
    double now = monotonic_now();
    struct output *first;

    forget_unsent(connection);
    while ((first = TAILQ_FIRST(&connection->outputs)) && first->due <= now) {
        ssize_t size = write_some(connection, first, now);

        if (size <= 0) {
            wait_or_close(connection, size);
            return;
        }
        note_sent(connection, (size_t)size);
    }
    if (stream_flush(connection) < 0) {
        wait_or_close(connection, -1);
        return;
    }
    ev_io_stop(sim->loop, &connection->writer);
    if (first)
        alarm_set(&sim->schedule, &connection->link_alarm, first->due);
    else if (connection->is_ending)
        connection_close(connection);
}

void send_discard(struct connection *connection)
{
    struct output *output;

    forget_unsent(connection);
    alarm_cancel(&connection->sim->schedule, &connection->link_alarm);
    while ((output = TAILQ_FIRST(&connection->outputs))) {
        TAILQ_REMOVE(&connection->outputs, output, entry);
        free(output);
    }
}
