/* PDUs from the host. A breach of the transport's rules ends the connection. */
#include "connection.h"
#include "controller.h"
#include "request.h"
#include "stream.h"

#include "reachd/nvme/tcp_digest.h"

#include <errno.h>
#include <string.h>
#include <sys/uio.h>

#define HEADER_FIELD(name) offsetof(struct tcp_header, name)
#define READS_A_TURN 16

static bool is_listening(const struct connection *connection)
{
    return !connection->is_closed && !connection->is_ending;
}

static void take_initialisation(struct connection *connection, const union tcp_pdu *pdu)
{
    union tcp_pdu reply = {
        .ic = {.header = tcp_header_make(TCP_PDU_IC_RESPONSE, 0, sizeof(reply.ic), 0, 0),
               .max_h2c_data = htole32(connection->port->max_h2c)}};

    if (connection->port->behaviour.require == REQUIRE_TLS && !connection->tls) {
        connection_close(connection);
    } else if (pdu->ic.version) {
        send_termination(connection, TCP_FATAL_UNSUPPORTED_PARAMETER,
                         offsetof(struct tcp_ic_pdu, version), pdu);
    } else if (pdu->ic.alignment > TCP_MAX_ALIGNMENT_CODE) {
        send_termination(connection, TCP_FATAL_INVALID_HEADER,
                         offsetof(struct tcp_ic_pdu, alignment), pdu);
    } else {
        connection->alignment = pdu->ic.alignment;
        if (!connection->port->behaviour.security.declines_digests)
            connection->digests = reply.ic.digests = pdu->ic.digests & TCP_DIGEST_FLAGS;
        connection->is_initialised = true;
        send_pdu(connection, &reply);
    }
}

static uint32_t data_size(const struct tcp_header *header)
{
    return header->data_offset
               ? le32toh(header->length) - header->data_offset - tcp_trailer_size(header)
               : 0;
}

static void expect_data(struct request *request, const struct tcp_header *header)
{
    struct connection *connection = request->connection;

    request->ready_at = link_pass(connection, INBOUND, le32toh(header->length));
    connection->filling = request;
    connection->fill_left = data_size(header);
    connection->fill_has_digest = connection->fill_left && tcp_trailer_size(header);
    connection->fill_digest = 0;
}

static void take_command(struct connection *connection, const union tcp_pdu *pdu)
{
    uint32_t size = data_size(&pdu->header);
    bool is_io = connection->queue_id && pdu->command.sqe.opcode != TCP_FABRICS_OPCODE;
    uint32_t limit = is_io ? connection->port->in_capsule : TCP_ADMIN_CAPSULE_DATA;

    if (size > limit)
        send_termination(connection, TCP_FATAL_LIMIT_EXCEEDED, 0, pdu);
    else if (connection->request_count >= connection->queue_size)
        send_termination(connection, TCP_FATAL_SEQUENCE, 0, pdu);
    else
        expect_data(request_create(connection, &pdu->command.sqe, size), &pdu->header);
}

static struct request *find_solicitor(struct connection *connection, const struct tcp_data_pdu *pdu)
{
    struct request *request;

    TAILQ_FOREACH(request, &connection->requests, entry) {
        if (request->received < request->solicited && request->id == le16toh(pdu->command_id) &&
            request->transfer_tag == le16toh(pdu->transfer_tag))
            return request;
    }
    return NULL;
}

static void take_data(struct connection *connection, const union tcp_pdu *pdu)
{
    struct request *request = find_solicitor(connection, &pdu->data);
    uint32_t size = le32toh(pdu->data.length);
    uint32_t wanted = request ? request->solicited - request->received : 0;

    if (!request)
        send_termination(connection, TCP_FATAL_INVALID_HEADER,
                         offsetof(struct tcp_data_pdu, transfer_tag), pdu);
    else if (!size || size != data_size(&pdu->header))
        send_termination(connection, TCP_FATAL_INVALID_HEADER,
                         offsetof(struct tcp_data_pdu, length), pdu);
    else if (size > connection->port->max_h2c)
        send_termination(connection, TCP_FATAL_LIMIT_EXCEEDED, 0, pdu);
    else if (le32toh(pdu->data.offset) != request->received || size > wanted)
        send_termination(connection, TCP_FATAL_OUT_OF_RANGE, 0, pdu);
    else if (!(pdu->header.flags & TCP_FLAG_LAST) != (size < wanted))
        send_termination(connection, TCP_FATAL_INVALID_HEADER, HEADER_FIELD(flags), pdu);
    else
        expect_data(request, &pdu->header);
}

static size_t header_size(uint8_t type)
{
    switch (type) {
    case TCP_PDU_IC_REQUEST:
        return sizeof(struct tcp_ic_pdu);
    case TCP_PDU_COMMAND:
        return sizeof(struct tcp_command_pdu);
    case TCP_PDU_H2C_DATA:
        return sizeof(struct tcp_data_pdu);
    default:
        return 0;
    }
}

/* The offset of the common header's first wrong field, or -1. */
static ssize_t header_fault(const struct connection *connection, const struct tcp_header *header)
{
    uint32_t length = le32toh(header->length);
    uint8_t digests =
        connection->digests & (header->data_offset ? TCP_DIGEST_FLAGS : TCP_FLAG_HEADER_DIGEST);

    if (!header_size(header->type))
        return HEADER_FIELD(type);
    if ((header->flags & TCP_DIGEST_FLAGS) != digests)
        return HEADER_FIELD(flags);
    if (header->header_length != header_size(header->type))
        return HEADER_FIELD(header_length);
    if (header->data_offset && (header->data_offset < tcp_header_size(header) ||
                                header->data_offset % 4 || header->type == TCP_PDU_IC_REQUEST))
        return HEADER_FIELD(data_offset);
    if (header->data_offset ? length < header->data_offset + tcp_trailer_size(header)
                            : length != tcp_header_size(header))
        return HEADER_FIELD(length);
    return -1;
}

/* Returns the bytes used, or 0 if more must come first. */
static size_t take_header(struct connection *connection, const uint8_t *bytes, size_t size)
{
    union tcp_pdu pdu = {.ic = {.version = 0}};
    size_t needed;

    if (size < sizeof(pdu.header))
        return 0;
    memcpy(&pdu, bytes, MIN(size, sizeof(pdu)));
    if (pdu.header.type == TCP_PDU_H2C_TERMINATE) {
        connection_close(connection);
        return 0;
    }
    if (header_fault(connection, &pdu.header) >= 0) {
        send_termination(connection, TCP_FATAL_INVALID_HEADER,
                         (size_t)header_fault(connection, &pdu.header), &pdu);
        return 0;
    }
    needed = MAX(tcp_header_size(&pdu.header), pdu.header.data_offset);
    if (size < needed)
        return 0;
    if (!tcp_header_is_intact(bytes))
        send_termination(connection, TCP_FATAL_HEADER_DIGEST, 0, &pdu);
    else if (connection->is_initialised == (pdu.header.type == TCP_PDU_IC_REQUEST))
        send_termination(connection, TCP_FATAL_SEQUENCE, 0, &pdu);
    else if (pdu.header.type == TCP_PDU_IC_REQUEST)
        take_initialisation(connection, &pdu);
    else if (pdu.header.type == TCP_PDU_COMMAND)
        take_command(connection, &pdu);
    else
        take_data(connection, &pdu);
    return needed;
}

static void note_filled(struct connection *connection, size_t size)
{
    struct request *request = connection->filling;

    if (connection->fill_has_digest)
        connection->fill_digest = tcp_digest_add(connection->fill_digest,
                                                 request->data + request->received, (uint32_t)size);
    request->received += (uint32_t)size;
    connection->fill_left -= (uint32_t)size;
    if (connection->fill_left || connection->fill_has_digest)
        return;
    connection->filling = NULL;
    if (request->received < request->solicited)
        return;
    if (request_needs_data(request))
        request_wait(request, request->ready_at, send_r2t);
    else
        request_arrive(request);
}

/* A wrong digest fails the command once all the data that was asked for has come. */
static size_t take_data_digest(struct connection *connection, const uint8_t *bytes, size_t size)
{
    if (size < TCP_DIGEST_SIZE)
        return 0;
    if (!tcp_digest_matches(bytes, connection->fill_digest)) {
        connection->filling->status = connection->filling->status ?: TRANSIENT_TRANSPORT_ERROR;
        connection->port->counters.of[COUNT_WRONG_DIGESTS]++;
    }
    connection->fill_has_digest = false;
    note_filled(connection, 0);
    return TCP_DIGEST_SIZE;
}

static void take_input(struct connection *connection)
{
    size_t at = 0;

    while (is_listening(connection)) {
        struct request *request = connection->filling;
        size_t used, left = connection->input_size - at;

        if (!request || (!connection->fill_left && connection->fill_has_digest)) {
            used = (request ? take_data_digest : take_header)(connection, connection->input + at,
                                                              left);
            if (!used)
                break;
        } else {
            used = MIN(left, connection->fill_left);
            if (!used && connection->fill_left)
                break;
            if (used)
                memcpy(request->data + request->received, connection->input + at, used);
            note_filled(connection, used);
        }
        at += used;
    }
    connection->input_size -= at;
    memmove(connection->input, connection->input + at, connection->input_size);
}

/* Data goes straight to its request, and what follows it to the input. Returns whether to go on. */
static bool receive_once(struct connection *connection)
{
    struct request *request = connection->filling;
    size_t direct = request ? connection->fill_left : 0;
    struct iovec parts[] = {
        {request ? request->data + request->received : NULL, direct},
        {connection->input + connection->input_size, INPUT_SIZE - connection->input_size}};
    ssize_t size = stream_read(connection, parts, ARRAY_SIZE(parts));

    if (size <= 0) {
        if (size == 0 || (errno != EAGAIN && errno != EINTR))
            connection_close(connection);
        return false;
    }
    connection->port->counters.of[COUNT_WIRE_IN] += (size_t)size;
    if (connection->controller)
        connection->controller->has_had_traffic = true;
    direct = MIN(direct, (size_t)size);
    connection->input_size += (size_t)size - direct;
    if (direct)
        note_filled(connection, direct);
    take_input(connection);
    return (size_t)size == parts[0].iov_len + parts[1].iov_len;
}

void connection_receive(struct connection *connection)
{
    for (int i = 0; i < READS_A_TURN && is_listening(connection); i++) {
        if (!receive_once(connection))
            return;
        /* The host can act on these answers while more of its data is taken in. */
        if (connection->has_unsent)
            send_queued(connection);
    }
    /* TLS may hold more, though the socket has none. */
    if (connection->tls && is_listening(connection))
        ev_feed_event(connection->sim->loop, &connection->reader, EV_READ);
}
