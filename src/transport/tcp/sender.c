#include "sender.h"

#include "reachd/nvme/tcp_digest.h"

#include <string.h>

/* A batch takes no more data past this, so that new commands do not wait long behind it. */
#define BATCH_DATA_BYTES MIB

static void add_vector(struct tcp_sender *sender, void *bytes, size_t length)
{
    sender->vectors[sender->vector_count++] = (struct iovec){bytes, length};
}

static void add_payload(struct tcp_sender *sender, struct tcp_outgoing *outgoing)
{
    const struct tcp_header *header = &outgoing->pdu.header;
    uint32_t length = le32toh(header->length) - header->data_offset - tcp_trailer_size(header);
    uint8_t *payload = (uint8_t *)outgoing->slot->request->data + outgoing->slot->moved;

    add_vector(sender, payload, length);
    outgoing->slot->moved += length;
    if (header->flags & TCP_FLAG_DATA_DIGEST) {
        tcp_digest_store(outgoing->data_digest, tcp_digest_add(0, payload, length));
        add_vector(sender, outgoing->data_digest, TCP_DIGEST_SIZE);
    }
}

/* `header` starts the whole header of a PDU. Any data is the next of the slot's request. */
static void add_pdu(struct tcp_sender *sender, struct tcp_slot *slot, const void *header)
{
    struct tcp_outgoing *outgoing = &sender->pdus[sender->pdu_count++];
    const struct tcp_header *common = header;
    size_t head_length = MAX(tcp_header_size(common), common->data_offset);

    memset(outgoing->padded, 0, head_length);
    memcpy(outgoing->padded, header, common->header_length);
    tcp_header_seal(outgoing->padded);
    outgoing->slot = slot;
    add_vector(sender, outgoing->padded, head_length);
    if (slot && common->data_offset)
        add_payload(sender, outgoing);
    if (slot)
        slot->unsent_pdus++;
    outgoing->vector_end = sender->vector_count;
}

void tcp_sender_init(struct tcp_sender *sender, const struct tcp_queue *queue)
{
    /* Zeroes ask for no alignment, and one R2T at a time for each command. */
    const struct tcp_ic_pdu pdu = {.header =
                                       tcp_header_make(TCP_PDU_IC_REQUEST, 0, sizeof(pdu), 0, 0),
                                   .digests = queue->shape.digests_asked};

    *sender = (struct tcp_sender){0};
    add_pdu(sender, NULL, &pdu);
}

static struct tcp_sqe encode_command(const struct tcp_slot *slot, bool in_capsule)
{
    const struct nvme_command *command = &slot->request->command;

    return (struct tcp_sqe){
        .opcode = command->opcode,
        .flags = TCP_SQE_USES_SGL,
        .command_id = htole16(slot->command_id),
        .nsid = htole32(command->nsid),
        .cdw2 = htole32(command->cdw2),
        .cdw3 = htole32(command->cdw3),
        .sgl = {.length = htole32(slot->request->data_length),
                .type = in_capsule ? TCP_SGL_IN_CAPSULE : TCP_SGL_TRANSPORT},
        .cdw10 = htole32(command->cdw10),
        .cdw11 = htole32(command->cdw11),
        .cdw12 = htole32(command->cdw12),
        .cdw13 = htole32(command->cdw13),
        .cdw14 = htole32(command->cdw14),
        .cdw15 = htole32(command->cdw15),
    };
}

/* Whatever fits goes in the capsule: when it refuses a command, Linux's target counts on that. */
static void add_command(struct tcp_sender *sender, struct tcp_queue *queue, struct tcp_slot *slot)
{
    const struct request *request = slot->request;
    bool in_capsule = tcp_request_direction(request) == TCP_TO_TARGET &&
                      request->data_length <= queue->capsule_data;

    slot->granted = in_capsule ? request->data_length : 0;

    const struct tcp_command_pdu pdu = {.header = tcp_header_make(TCP_PDU_COMMAND, queue->digests,
                                                                  sizeof(pdu), queue->alignment,
                                                                  slot->granted),
                                        .sqe = encode_command(slot, in_capsule)};

    add_pdu(sender, slot, &pdu);
}

static uint32_t add_data(struct tcp_sender *sender, struct tcp_queue *queue, struct tcp_slot *slot)
{
    uint32_t offset = slot->moved;
    uint32_t length = MIN(slot->granted - offset, queue->max_h2c_data);
    bool last = offset + length == slot->granted;
    const struct tcp_data_pdu pdu = {
        .header = tcp_header_make(TCP_PDU_H2C_DATA, queue->digests | (last ? TCP_FLAG_LAST : 0),
                                  sizeof(pdu), queue->alignment, length),
        .command_id = htole16(slot->command_id),
        .transfer_tag = htole16(slot->transfer_tag),
        .offset = htole32(offset),
        .length = htole32(length)};

    add_pdu(sender, slot, &pdu);
    if (last)
        TAILQ_REMOVE(&queue->granted, slot, entry);
    return length;
}

static void gather(struct tcp_sender *sender, struct tcp_queue *queue)
{
    struct tcp_slot *slot;
    uint64_t data_bytes = 0;

    sender->pdu_count = sender->pdus_sent = sender->vector_count = sender->vectors_sent = 0;
    /* One place is left for data, so that a stream of commands cannot starve it. */
    while (sender->pdu_count < TCP_BATCH_PDUS - 1 && (slot = tcp_queue_start_next(queue)))
        add_command(sender, queue, slot);
    while (sender->pdu_count < TCP_BATCH_PDUS && data_bytes < BATCH_DATA_BYTES &&
           (slot = TAILQ_FIRST(&queue->granted)))
        data_bytes += add_data(sender, queue, slot);
}

bool tcp_sender_is_idle(const struct tcp_sender *sender)
{
    return sender->vectors_sent == sender->vector_count;
}

size_t tcp_sender_vectors(struct tcp_sender *sender, struct tcp_queue *queue, struct iovec **out)
{
    if (tcp_sender_is_idle(sender) && queue->max_h2c_data)
        gather(sender, queue);
    *out = sender->vectors + sender->vectors_sent;
    return sender->vector_count - sender->vectors_sent;
}

void tcp_sender_advance(struct tcp_sender *sender, struct tcp_queue *queue, size_t bytes)
{
    while (bytes) {
        struct iovec *vector = &sender->vectors[sender->vectors_sent];
        struct tcp_outgoing *outgoing = &sender->pdus[sender->pdus_sent];
        size_t taken = MIN(bytes, vector->iov_len);

        vector->iov_base = (uint8_t *)vector->iov_base + taken;
        vector->iov_len -= taken;
        bytes -= taken;
        if (vector->iov_len || ++sender->vectors_sent < outgoing->vector_end)
            continue;
        sender->pdus_sent++;
        if (outgoing->slot)
            tcp_queue_pdu_sent(queue, outgoing->slot);
    }
}
