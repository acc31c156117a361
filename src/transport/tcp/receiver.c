#include "receiver.h"

#include "reachd/nvme/status.h"
#include "reachd/nvme/tcp_digest.h"

#include <errno.h>
#include <nvme/types.h>
#include <string.h>

#define TLS_ALERT 0x15
#define TLS_HANDSHAKE 0x16
#define TLS_MAJOR_VERSION 0x03

#define violation(receiver, code, error, ...) \
    ((receiver)->fatal = (code),              \
     error_set((error), EPROTO, "the target broke the NVMe/TCP protocol: " __VA_ARGS__))

static const char *digest_names(uint8_t digests)
{
    if (digests == TCP_DIGEST_FLAGS)
        return "header-digest and data-digest";
    return digests == TCP_FLAG_HEADER_DIGEST ? "header-digest" : "data-digest";
}

static int take_digests(struct tcp_receiver *receiver, struct tcp_queue *queue, struct error *error)
{
    uint8_t agreed = receiver->pdu.ic.digests & TCP_DIGEST_FLAGS;
    uint8_t unasked = agreed & ~queue->shape.digests_asked;
    uint8_t declined = queue->shape.digests_required & ~agreed;

    if (unasked || declined)
        receiver->fatal = TCP_FATAL_UNSUPPORTED_PARAMETER;
    if (unasked)
        return error_set(error, ENOTSUP, "the target requires digests: set %s in the targets file",
                         digest_names(unasked));
    if (declined)
        return error_set(error, ENOTSUP, "the target does not agree to %s", digest_names(declined));
    queue->digests = agreed;
    return 0;
}

static int take_ic_response(struct tcp_receiver *receiver, struct tcp_queue *queue,
                            struct error *error)
{
    const struct tcp_ic_pdu *pdu = &receiver->pdu.ic;
    uint32_t max_h2c_data = le32toh(pdu->max_h2c_data);
    int result = take_digests(receiver, queue, error);

    if (result < 0)
        return result;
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
        [TCP_FATAL_HEADER_DIGEST] = "a header digest error",
        [TCP_FATAL_OUT_OF_RANGE] = "a data transfer out of range",
        [TCP_FATAL_LIMIT_EXCEEDED] = "a data transfer past its limit",
        [TCP_FATAL_UNSUPPORTED_PARAMETER] = "an unsupported parameter (it may require digests)",
    };
    uint16_t code = le16toh(pdu->error);

    return error_set(error, ECONNRESET, "the target ended the connection over %s (%02Xh, at %u)",
                     causes[code < ARRAY_SIZE(causes) ? code : 0], code,
                     le16toh(pdu->information_low));
}

/* These replies state their own length, and some targets send no more than that. */
static bool may_be_short(const struct tcp_queue *queue, const struct nvme_command *command)
{
    if (command->opcode == TCP_FABRICS_OPCODE)
        return command->nsid == nvme_fabrics_type_auth_receive;
    if (!queue->shape.is_admin)
        return command->opcode == nvme_cmd_resv_report;
    return command->opcode == nvme_admin_get_lba_status ||
           command->opcode == nvme_admin_get_log_page;
}

/* The target reports success: for all of the request's data, or for a reply that may be short. */
static int take_success(struct tcp_receiver *receiver, struct tcp_queue *queue,
                        struct tcp_slot *slot, uint32_t result, struct error *error)
{
    const struct request *request = slot->request;
    uint32_t missing = request->data_length - slot->moved;

    if (missing && (!slot->moved || !may_be_short(queue, &request->command)))
        return violation(receiver, TCP_FATAL_SEQUENCE, error,
                         "it reported success after %u of %u bytes", slot->moved,
                         request->data_length);
    if (missing)
        memset((uint8_t *)request->data + slot->moved, 0, missing);
    tcp_queue_answer(queue, slot, slot->damaged ? NVME_SC_TRAN_TPORT_ERROR : 0, result);
    return 0;
}

static int take_response(struct tcp_receiver *receiver, struct tcp_queue *queue,
                         struct tcp_slot *slot, struct error *error)
{
    const struct tcp_cqe *cqe = &receiver->pdu.response.cqe;
    const struct request *request = slot->request;
    int status = le16toh(cqe->status) >> 1;

    if (request->command.opcode == TCP_FABRICS_OPCODE &&
        request->command.nsid == nvme_fabrics_type_property_get)
        queue->property = (uint64_t)le32toh(cqe->result_high) << 32 | le32toh(cqe->result);
    /* The other bits qualify an error, or point at a log entry. */
    if (!status_value(status))
        return take_success(receiver, queue, slot, le32toh(cqe->result), error);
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

static int take_data_header(struct tcp_receiver *receiver, const struct tcp_queue *queue,
                            struct tcp_slot *slot, struct error *error)
{
    const struct tcp_data_pdu *pdu = &receiver->pdu.data;
    uint32_t length = le32toh(pdu->length);
    bool implies_success = pdu->header.flags & TCP_FLAG_SUCCESS;
    int result = check_transfer(receiver, slot, TCP_FROM_TARGET, error);

    if (result < 0)
        return result;
    if (pdu->header.data_offset < tcp_header_size(&pdu->header) ||
        le32toh(pdu->header.length) !=
            (uint64_t)pdu->header.data_offset + length + tcp_trailer_size(&pdu->header))
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "a data PDU of %u bytes claims %u bytes of data from its byte %u",
                         le32toh(pdu->header.length), length, pdu->header.data_offset);
    if (implies_success && (!(pdu->header.flags & TCP_FLAG_LAST) ||
                            (slot->moved + length != slot->request->data_length &&
                             !may_be_short(queue, &slot->request->command))))
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "it reported success in a data PDU that is not the last");
    receiver->reading = slot;
    receiver->padding_left = pdu->header.data_offset - tcp_header_size(&pdu->header);
    receiver->payload_left = length;
    receiver->digest = 0;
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
    return take_data_header(receiver, queue, slot, error);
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

/* A termination request never has digests, and only data has a data digest. */
static bool has_agreed_digests(const struct tcp_header *header, const struct tcp_queue *queue)
{
    uint8_t agreed = header->type == TCP_PDU_C2H_TERMINATE ? 0 : queue->digests;
    uint8_t present = header->flags & TCP_DIGEST_FLAGS;

    return present == agreed ||
           (header->type != TCP_PDU_C2H_DATA && present == (agreed & TCP_FLAG_HEADER_DIGEST));
}

static int check_common_header(struct tcp_receiver *receiver, const struct tcp_queue *queue,
                               struct error *error)
{
    const struct tcp_header *header = &receiver->pdu.header;
    uint8_t type = header->type;
    size_t length =
        type == TCP_PDU_IC_RESPONSE ? sizeof(struct tcp_ic_pdu) : sizeof(struct tcp_data_pdu);
    bool has_data = type == TCP_PDU_C2H_DATA || type == TCP_PDU_C2H_TERMINATE;

    if (queue->max_h2c_data && !has_data && type != TCP_PDU_RESPONSE && type != TCP_PDU_R2T)
        return violation(receiver, TCP_FATAL_SEQUENCE, error, "an unexpected PDU of type %02Xh",
                         type);
    if (!has_agreed_digests(header, queue))
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "a PDU has other digests than were agreed");
    if (header->header_length != length ||
        (!has_data && le32toh(header->length) != tcp_header_size(header)))
        return violation(receiver, TCP_FATAL_INVALID_HEADER, error,
                         "a PDU of type %02Xh has a header of %u bytes and a length of %u", type,
                         header->header_length, le32toh(header->length));
    return 0;
}

/* The parsers return the bytes that they used, 0 if more must come first, or a negative errno. */

static int parse_header(struct tcp_receiver *receiver, struct tcp_queue *queue,
                        const uint8_t *bytes, size_t length, struct error *error)
{
    int result = !queue->max_h2c_data && length >= 2 ? check_greeting(bytes, error) : 0;

    if (result < 0 || length < sizeof(struct tcp_header))
        return result;
    memcpy(&receiver->pdu, bytes, MIN(length, sizeof(receiver->pdu)));
    result = check_common_header(receiver, queue, error);

    uint32_t size = tcp_header_size(&receiver->pdu.header);

    if (result < 0 || length < size)
        return result;
    if (!tcp_header_is_intact(bytes)) {
        receiver->fatal = TCP_FATAL_HEADER_DIGEST;
        return error_set(error, EBADMSG,
                         "a header from the target was damaged on its way: its digest is wrong");
    }
    result = take_header(receiver, queue, error);
    return result < 0 ? result : (int)size;
}

static uint8_t *payload_position(const struct tcp_receiver *receiver)
{
    return (uint8_t *)receiver->reading->request->data + receiver->reading->moved;
}

/* `bytes` more are in place. Their digest is taken now, while they are in the processor's cache. */
static void count_payload(struct tcp_receiver *receiver, const struct tcp_queue *queue,
                          uint32_t bytes)
{
    if (queue->digests & TCP_FLAG_DATA_DIGEST)
        receiver->digest = tcp_digest_add(receiver->digest, payload_position(receiver), bytes);
    receiver->reading->moved += bytes;
    receiver->payload_left -= bytes;
}

/* Takes what was read ahead of a data PDU's padding, payload and digest, and ends the PDU. */
static int parse_data(struct tcp_receiver *receiver, struct tcp_queue *queue, const uint8_t *bytes,
                      size_t length, struct error *error)
{
    struct tcp_slot *slot = receiver->reading;
    uint32_t padding = (uint32_t)MIN(length, receiver->padding_left);
    uint32_t payload = (uint32_t)MIN(length - padding, receiver->payload_left);
    uint32_t trailer = queue->digests & TCP_FLAG_DATA_DIGEST ? TCP_DIGEST_SIZE : 0;
    uint32_t used = padding + payload;

    receiver->padding_left -= padding;
    memcpy(payload_position(receiver), bytes + padding, payload);
    count_payload(receiver, queue, payload);
    if (receiver->payload_left || length - used < trailer)
        return (int)used;
    if (trailer && !tcp_digest_matches(bytes + used, receiver->digest)) {
        slot->damaged = true;
        receiver->damaged_pdus++;
    }
    receiver->reading = NULL;

    int result = receiver->implies_success ? take_success(receiver, queue, slot, 0, error) : 0;

    return result < 0 ? result : (int)(used + trailer);
}

static bool payload_is_next(const struct tcp_receiver *receiver)
{
    return receiver->reading && !receiver->padding_left && receiver->payload_left;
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

    do {
        const struct tcp_slot *before = receiver->reading;
        int used = receiver->reading ? parse_data(receiver, queue, next, left, error)
                                     : parse_header(receiver, queue, next, left, error);

        if (used < 0)
            return used;
        if (!used && before == receiver->reading)
            break;
        next += used;
        left -= (size_t)used;
    } while (left);
    memmove(receiver->ahead, next, left);
    receiver->ahead_length = left;
    return 0;
}
