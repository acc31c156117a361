#include "sender.h"

#include <string.h>

/* A batch takes no more data past this, so that new commands do not wait long behind it. */
#define BATCH_DATA_BYTES MIB

/* `header` comes from tcp_header_make(); the caller fills in the rest of the PDU. */
static union tcp_pdu *add_pdu(struct tcp_sender *sender, struct tcp_slot *slot,
                              struct tcp_header header)
{
    struct tcp_outgoing *outgoing = &sender->pdus[sender->pdu_count++];
    size_t head_length = MAX(header.header_length, header.data_offset);
    uint32_t data_length = le32toh(header.length) - (uint32_t)head_length;

    memset(outgoing->padded, 0, head_length);
    outgoing->pdu.header = header;
    outgoing->slot = slot;
    sender->vectors[sender->vector_count++] = (struct iovec){outgoing->padded, head_length};
    if (slot && data_length) {
        sender->vectors[sender->vector_count++] =
            (struct iovec){(uint8_t *)slot->request->data + slot->moved, data_length};
        slot->moved += data_length;
    }
    if (slot)
        slot->unsent_pdus++;
    outgoing->vector_end = sender->vector_count;
    return &outgoing->pdu;
}

void tcp_sender_init(struct tcp_sender *sender)
{
    *sender = (struct tcp_sender){0};
    /* Zeroes ask for no digests, no alignment, and one R2T at a time for each command. */
    add_pdu(sender, NULL, tcp_header_make(TCP_PDU_IC_REQUEST, 0, sizeof(struct tcp_ic_pdu), 0, 0));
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

    struct tcp_header header = tcp_header_make(TCP_PDU_COMMAND, 0, sizeof(struct tcp_command_pdu),
                                               queue->alignment, slot->granted);

    add_pdu(sender, slot, header)->command.sqe = encode_command(slot, in_capsule);
}

static uint32_t add_data(struct tcp_sender *sender, struct tcp_queue *queue, struct tcp_slot *slot)
{
    uint32_t offset = slot->moved;
    uint32_t length = MIN(slot->granted - offset, queue->max_h2c_data);
    bool last = offset + length == slot->granted;
    struct tcp_header header =
        tcp_header_make(TCP_PDU_H2C_DATA, last ? TCP_FLAG_LAST : 0, sizeof(struct tcp_data_pdu),
                        queue->alignment, length);
    struct tcp_data_pdu *pdu = &add_pdu(sender, slot, header)->data;

    pdu->command_id = htole16(slot->command_id);
    pdu->transfer_tag = htole16(slot->transfer_tag);
    pdu->offset = htole32(offset);
    pdu->length = htole32(length);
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
