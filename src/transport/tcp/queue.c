#include "queue.h"

#include <errno.h>
#include <nvme/types.h>

#define SLOT_INDEX_MASK 0xff
#define SLOT_USE 0x100

enum tcp_direction tcp_request_direction(const struct request *request)
{
    const struct nvme_command *command = &request->command;
    /* A fabrics command has its type where others have their NSID. */
    uint32_t code = command->opcode == TCP_FABRICS_OPCODE ? command->nsid : command->opcode;

    return request->data_length ? (enum tcp_direction)(code & 3) : TCP_NO_DATA;
}

void tcp_queue_init(struct tcp_queue *queue, struct tcp_queue_shape shape)
{
    assert(shape.depth && shape.depth <= TCP_MAX_DEPTH);
    *queue = (struct tcp_queue){.shape = shape, .capsule_data = TCP_ADMIN_CAPSULE_DATA};
    TAILQ_INIT(&queue->waiting);
    TAILQ_INIT(&queue->finished);
    TAILQ_INIT(&queue->free);
    TAILQ_INIT(&queue->granted);
    for (uint32_t i = 0; i < shape.depth; i++) {
        queue->slots[i].command_id = (uint16_t)i;
        TAILQ_INSERT_TAIL(&queue->free, &queue->slots[i], entry);
    }
}

struct tcp_slot *tcp_queue_start_next(struct tcp_queue *queue)
{
    struct request *request = TAILQ_FIRST(&queue->waiting);
    struct tcp_slot *slot = TAILQ_FIRST(&queue->free);

    if (!request || !slot)
        return NULL;
    TAILQ_REMOVE(&queue->waiting, request, entry);
    TAILQ_REMOVE(&queue->free, slot, entry);
    *slot = (struct tcp_slot){.request = request,
                              .command_id = (uint16_t)(slot->command_id + SLOT_USE)};
    return slot;
}

static bool awaits_answer(const struct tcp_slot *slot)
{
    return slot->request && !slot->answered;
}

struct tcp_slot *tcp_queue_find(struct tcp_queue *queue, uint16_t command_id)
{
    uint32_t index = command_id & SLOT_INDEX_MASK;

    if (index >= queue->shape.depth)
        return NULL;

    struct tcp_slot *slot = &queue->slots[index];

    return awaits_answer(slot) && slot->command_id == command_id ? slot : NULL;
}

static void finish_if_idle(struct tcp_queue *queue, struct tcp_slot *slot)
{
    if (!slot->answered || slot->unsent_pdus)
        return;
    TAILQ_INSERT_TAIL(&queue->finished, slot->request, entry);
    slot->request = NULL;
    TAILQ_INSERT_TAIL(&queue->free, slot, entry);
}

void tcp_queue_answer(struct tcp_queue *queue, struct tcp_slot *slot, int status, uint32_t result)
{
    if (slot->moved < slot->granted)
        TAILQ_REMOVE(&queue->granted, slot, entry);
    slot->granted = 0;
    slot->answered = true;
    slot->request->status = status;
    slot->request->result = result;
    finish_if_idle(queue, slot);
}

void tcp_queue_pdu_sent(struct tcp_queue *queue, struct tcp_slot *slot)
{
    slot->unsent_pdus--;
    finish_if_idle(queue, slot);
}

const struct tcp_slot *tcp_queue_age(struct tcp_queue *queue)
{
    const struct tcp_slot *oldest = NULL;

    for (struct tcp_slot *slot = queue->slots; slot < queue->slots + queue->shape.depth; slot++) {
        if (!slot->request ||
            (queue->shape.is_admin && slot->request->command.opcode == nvme_admin_async_event))
            continue;
        slot->age++;
        if (!oldest || slot->age > oldest->age)
            oldest = slot;
    }
    return oldest;
}

bool tcp_queue_is_empty(const struct tcp_queue *queue)
{
    for (uint32_t i = 0; i < queue->shape.depth; i++) {
        if (queue->slots[i].request)
            return false;
    }
    return TAILQ_EMPTY(&queue->waiting) && TAILQ_EMPTY(&queue->finished);
}

bool tcp_queue_may_write(const struct tcp_queue *queue)
{
    for (const struct tcp_slot *slot = queue->slots; slot < queue->slots + queue->shape.depth;
         slot++) {
        if (awaits_answer(slot) && slot->request->command.opcode != nvme_cmd_read &&
            slot->request->command.opcode != TCP_FABRICS_OPCODE)
            return true;
    }
    return false;
}

void tcp_queue_abandon(struct tcp_queue *queue)
{
    struct request *request;

    for (struct tcp_slot *slot = queue->slots; slot < queue->slots + queue->shape.depth; slot++) {
        slot->unsent_pdus = 0;
        if (slot->request)
            tcp_queue_answer(queue, slot, -ENOTCONN, 0);
    }
    TAILQ_FOREACH(request, &queue->waiting, entry) {
        request->status = -ENOTCONN;
        request->result = 0;
    }
    TAILQ_CONCAT(&queue->finished, &queue->waiting, entry);
}

void request_list_complete(struct request_list *list)
{
    struct request *request = TAILQ_FIRST(list);

    /* What the callbacks add to the list stays for the next call. */
    TAILQ_INIT(list);
    while (request) {
        struct request *next = TAILQ_NEXT(request, entry);

        request->done(request);
        request = next;
    }
}
