#include "receiver.h"

#include "reachd/nvme/status.h"

#include <errno.h>
#include <nvme/types.h>
#include <string.h>

#define DIGEST_FLAGS (TCP_FLAG_HEADER_DIGEST | TCP_FLAG_DATA_DIGEST)
#define TLS_ALERT 0x15
#define TLS_HANDSHAKE 0x16
#define TLS_MAJOR_VERSION 0x03

#define violation(receiver, code, error, ...) \
    ((receiver)->fatal = (code),              \
     error_set((error), EPROTO, "the target broke the NVMe/TCP protocol: " __VA_ARGS__))

static int take_ic_response(struct tcp_receiver *receiver, struct tcp_queue *queue,
                            struct error *error)
{
    const struct tcp_ic_pdu *pdu = &receiver->pdu.ic;
    uint32_t max_h2c_data = le32toh(pdu->max_h2c_data);

    if (pdu->digests & DIGEST_FLAGS) {
        receiver->fatal = TCP_FATAL_UNSUPPORTED_PARAMETER;
        return error_set(error, ENOTSUP,
                         "the target requires digests, which reachd does not support: make them "
                         "optional there, or attach it with `nvme connect`");
    }
    if (pdu->version)
        return violation(receiver, TCP_FATAL_UNSUPPORTED_PARAMETER, error,
                         "it answered with PDU format version %u", le16toh(pdu->version));
    if (pdu->alignment > TCP_MAX_ALIGNMENT_CODE)
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error, "its CPDA is %u",
                         pdu->alignment);
    if (max_h2c_data < TCP_MIN_H2C_DATA || max_h2c_data % 4)
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error, "its MAXH2CDATA is %u",
                         max_h2c_data);
    queue->alignment = pdu->alignment;
    queue->max_h2c_data = max_h2c_data;
    return 0;
}

static int take_termination(const struct tcp_terminate_pdu *pdu, struct error *error)
{
    static const char *const causes[] = {
        "an unknown error",
        [TCP_FATAL_INVALID_HEADER] = "an invalid PDU header field",
        [TCP_FATAL_SEQUENCE] = "a PDU out of sequence",
        [TCP_FATAL_HEADER_DIGEST] = "a header digest error (reachd does not support digests)",
        [TCP_FATAL_OUT_OF_RANGE] = "a data transfer out of range",
        [TCP_FATAL_LIMIT_EXCEEDED] = "a data transfer past its limit",
        [TCP_FATAL_UNSUPPORTED_PARAMETER] = "an unsupported parameter (it may require digests)",
    };
    uint16_t code = le16toh(pdu->error);

    return error_set(error, ECONNRESET, "the target ended the connection over %s (%02Xh, at %u)",
                     causes[code < ARRAY_SIZE(causes) ? code : 0], code,
                     le16toh(pdu->information_low));
}

static int take_response(struct tcp_receiver *receiver, struct tcp_queue *queue,
                         struct tcp_slot *slot, struct error *error)
{
    const struct tcp_cqe *cqe = &receiver->pdu.response.cqe;
    const struct request *request = slot->request;
    int status = le16toh(cqe->status) >> 1;

    /* The other bits qualify an error, or point at a log entry. */
    if (!status_value(status))
        status = 0;
    if (!status && slot->moved != request->data_length)
        return violation(receiver, TCP_FATAL_SEQUENCE, error,
                         "it reported success after %u of %u bytes", slot->moved,
                         request->data_length);
    if (request->command.opcode == TCP_FABRICS_OPCODE &&
        request->command.nsid == nvme_fabrics_type_property_get)
        queue->property = (uint64_t)le32toh(cqe->result_high) << 32 | le32toh(cqe->result);
    tcp_queue_answer(queue, slot, status, le32toh(cqe->result));
    return 0;
}

/* Data moves in order and without gaps, so that a count of bytes proves that all of it moved. */
static int check_transfer(struct tcp_receiver *receiver, const struct tcp_slot *slot,
                          enum tcp_direction direction, struct error *error)
{
    const char *name = direction == TCP_TO_TARGET ? "an R2T" : "a data PDU";
    uint32_t offset = le32toh(receiver->pdu.data.offset);
    uint32_t length = le32toh(receiver->pdu.data.length);
    uint32_t total = slot->request->data_length;

    if (tcp_request_direction(slot->request) != direction)
        return violation(receiver, TCP_FATAL_SEQUENCE, error,
                         "%s for a command that moves no data that way", name);
    if (slot->moved < slot->granted)
        return violation(receiver, TCP_FATAL_LIMIT_EXCEEDED, error,
                         "a second R2T before the first was answered");
    if (offset != slot->moved || !length || length > total - offset)
        return violation(receiver, TCP_FATAL_OUT_OF_RANGE, error,
                         "%s of %u bytes at offset %u, when %u of %u bytes had moved", name, length,
                         offset, slot->moved, total);
    return 0;
}

static int take_r2t(struct tcp_receiver *receiver, struct tcp_queue *queue, struct tcp_slot *slot,
                    struct error *error)
{
    int result = check_transfer(receiver, slot, TCP_TO_TARGET, error);

    if (result < 0)
        return result;
    slot->transfer_tag = le16toh(receiver->pdu.data.transfer_tag);
    slot->granted += le32toh(receiver->pdu.data.length);
    TAILQ_INSERT_TAIL(&queue->granted, slot, entry);
    return 0;
}

static int take_data_header(struct tcp_receiver *receiver, struct tcp_slot *slot,
                            struct error *error)
{
    const struct tcp_data_pdu *pdu = &receiver->pdu.data;
    uint32_t length = le32toh(pdu->length);
    bool implies_success = pdu->header.flags & TCP_FLAG_SUCCESS;
    int result = check_transfer(receiver, slot, TCP_FROM_TARGET, error);

    if (result < 0)
        return result;
    if (pdu->header.data_offset < sizeof(*pdu) ||
        le32toh(pdu->header.length) != (uint64_t)pdu->header.data_offset + length)
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "a data PDU of %u bytes claims %u bytes of data from its byte %u",
                         le32toh(pdu->header.length), length, pdu->header.data_offset);
    if (implies_success && (!(pdu->header.flags & TCP_FLAG_LAST) ||
                            slot->moved + length != slot->request->data_length))
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "it reported success in a data PDU that is not the last");
    receiver->reading = slot;
    receiver->padding_left = pdu->header.data_offset - (uint32_t)sizeof(*pdu);
    receiver->payload_left = length;
    receiver->implies_success = implies_success;
    return 0;
}

/* Acts on the complete header in `receiver->pdu`. */
static int take_header(struct tcp_receiver *receiver, struct tcp_queue *queue, struct error *error)
{
    const union tcp_pdu *pdu = &receiver->pdu;
    uint8_t type = pdu->header.type;

    if (type == TCP_PDU_IC_RESPONSE)
        return take_ic_response(receiver, queue, error);
    if (type == TCP_PDU_C2H_TERMINATE)
        return take_termination(&pdu->terminate, error);

    uint16_t id =
        le16toh(type == TCP_PDU_RESPONSE ? pdu->response.cqe.command_id : pdu->data.command_id);
    struct tcp_slot *slot = tcp_queue_find(queue, id);

    if (!slot)
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "it named the command %04Xh, which is not in flight", id);
    if (type == TCP_PDU_RESPONSE)
        return take_response(receiver, queue, slot, error);
    if (type == TCP_PDU_R2T)
        return take_r2t(receiver, queue, slot, error);
    return take_data_header(receiver, slot, error);
}

/* Judges a stream by its first two bytes: a TLS alert is shorter than any PDU. */
static int check_greeting(const uint8_t *bytes, struct error *error)
{
    if ((bytes[0] == TLS_ALERT || bytes[0] == TLS_HANDSHAKE) && bytes[1] == TLS_MAJOR_VERSION)
        return error_set(error, ENOTSUP, TCP_NEEDS_TLS);
    if (bytes[0] != TCP_PDU_IC_RESPONSE && bytes[0] != TCP_PDU_C2H_TERMINATE)
        return error_set(error, EPROTO, "what listens on that port is not an NVMe/TCP target");
    return 0;
}

static int check_common_header(struct tcp_receiver *receiver, bool greeted, struct error *error)
{
    const struct tcp_header *header = &receiver->pdu.header;
    uint8_t type = header->type;
    size_t length =
        type == TCP_PDU_IC_RESPONSE ? sizeof(struct tcp_ic_pdu) : sizeof(struct tcp_data_pdu);
    bool has_data = type == TCP_PDU_C2H_DATA || type == TCP_PDU_C2H_TERMINATE;

    if (greeted && !has_data && type != TCP_PDU_RESPONSE && type != TCP_PDU_R2T)
        return violation(receiver, TCP_FATAL_SEQUENCE, error, "an unexpected PDU of type %02Xh",
                         type);
    if (header->flags & DIGEST_FLAGS)
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "a PDU has digests, though none were agreed");
    if (header->header_length != length || (!has_data && le32toh(header->length) != length))
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "a PDU of type %02Xh has a header of %u bytes and a length of %u", type,
                         header->header_length, le32toh(header->length));
    return 0;
}

/* Returns the bytes used, 0 if the header is not complete yet, or a negative errno. */
static int parse_header(struct tcp_receiver *receiver, struct tcp_queue *queue,
                        const uint8_t *bytes, size_t length, struct error *error)
{
    bool greeted = queue->max_h2c_data;
    int result = !greeted && length >= 2 ? check_greeting(bytes, error) : 0;

    if (result < 0 || length < sizeof(struct tcp_header))
        return result;
    memcpy(&receiver->pdu, bytes, MIN(length, sizeof(receiver->pdu)));
    result = check_common_header(receiver, greeted, error);
    if (result < 0 || length < receiver->pdu.header.header_length)
        return result;
    result = take_header(receiver, queue, error);
    return result < 0 ? result : receiver->pdu.header.header_length;
}

static uint8_t *payload_position(const struct tcp_receiver *receiver)
{
    return (uint8_t *)receiver->reading->request->data + receiver->reading->moved;
}

static void count_payload(struct tcp_receiver *receiver, struct tcp_queue *queue, uint32_t bytes)
{
    receiver->reading->moved += bytes;
    receiver->payload_left -= bytes;
    if (receiver->payload_left)
        return;
    if (receiver->implies_success)
        tcp_queue_answer(queue, receiver->reading, 0, 0);
    receiver->reading = NULL;
}

/* Takes padding and payload that were read along with their header. Returns the bytes used. */
static int parse_payload(struct tcp_receiver *receiver, struct tcp_queue *queue,
                         const uint8_t *bytes, size_t length)
{
    uint32_t padding = (uint32_t)MIN(length, receiver->padding_left);
    uint32_t payload = (uint32_t)MIN(length - padding, receiver->payload_left);

    receiver->padding_left -= padding;
    memcpy(payload_position(receiver), bytes + padding, payload);
    count_payload(receiver, queue, payload);
    return (int)(padding + payload);
}

static bool payload_is_next(const struct tcp_receiver *receiver)
{
    return receiver->reading && !receiver->padding_left;
}

size_t tcp_receiver_vectors(struct tcp_receiver *receiver, struct iovec vectors[2])
{
    size_t count = 0;

    if (payload_is_next(receiver))
        vectors[count++] = (struct iovec){payload_position(receiver), receiver->payload_left};
    vectors[count++] = (struct iovec){receiver->ahead + receiver->ahead_length,
                                      sizeof(receiver->ahead) - receiver->ahead_length};
    return count;
}

int tcp_receiver_advance(struct tcp_receiver *receiver, struct tcp_queue *queue, size_t bytes,
                         struct error *error)
{
    if (payload_is_next(receiver)) {
        uint32_t payload = (uint32_t)MIN(bytes, receiver->payload_left);

        count_payload(receiver, queue, payload);
        bytes -= payload;
    }

    const uint8_t *next = receiver->ahead;
    size_t left = receiver->ahead_length + bytes;

    while (left) {
        int used = receiver->reading ? parse_payload(receiver, queue, next, left)
                                     : parse_header(receiver, queue, next, left, error);

        if (used < 0)
            return used;
        if (!used)
            break;
        next += used;
        left -= (size_t)used;
    }
    memmove(receiver->ahead, next, left);
    receiver->ahead_length = left;
    return 0;
}
