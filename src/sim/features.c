/* Get Features and Set Features. */
#include "commands.h"

#include <string.h>

enum feature {
    FEATURE_WRITE_CACHE = 0x06,
    FEATURE_QUEUES = 0x07,
    FEATURE_EVENTS = 0x0b,
    FEATURE_KEEP_ALIVE = 0x0f,
    FEATURE_HOST_BEHAVIOR = 0x16,
    FEATURE_HOST_ID = 0x81,
};

#define SAVE BIT(31) /* in dword 10 */
#define SELECT_BITS (7U << 8)
#define HEALTH_EVENTS 0xffU

static uint32_t queues_granted(const struct port *port)
{
    return (port->io_queues - 1) << 16 | (port->io_queues - 1);
}

int run_get_features(struct request *request)
{
    const struct controller *controller = request_controller(request);
    int status;

    if (request->dword[10] & SELECT_BITS)
        return INVALID_FIELD;
    switch (request->dword[10] & 0xff) {
    case FEATURE_WRITE_CACHE:
        request->result = 1;
        return controller->port->subsystem->write_cache == CACHE_NONE ? INVALID_FIELD : SUCCESS;
    case FEATURE_QUEUES:
        request->result = queues_granted(controller->port);
        return SUCCESS;
    case FEATURE_EVENTS:
        request->result = controller->state.event_configuration;
        return SUCCESS;
    case FEATURE_KEEP_ALIVE:
        request->result = controller->keep_alive_ms;
        return SUCCESS;
    case FEATURE_HOST_BEHAVIOR:
        status = request_reply(request, HOST_BEHAVIOR_SIZE);
        if (status == SUCCESS)
            memcpy(request->data, controller->state.host_behavior, HOST_BEHAVIOR_SIZE);
        return status;
    case FEATURE_HOST_ID:
        status = request->dword[11] & 1 ? request_reply(request, HOST_ID_SIZE) : INVALID_FIELD;
        if (status == SUCCESS)
            memcpy(request->data, controller->host_id, HOST_ID_SIZE);
        return status;
    default:
        return INVALID_FIELD;
    }
}

static int set_host_behavior(struct request *request)
{
    struct controller *controller = request_controller(request);
    uint8_t *behavior = controller->state.host_behavior;
    int status = request_check_size(request, HOST_BEHAVIOR_SIZE);

    if (status != SUCCESS)
        return status;
    /* The first three bytes are switches, and formats 0h and 1h have no bit to set. */
    if ((request->data[0] | request->data[1] | request->data[2]) > 1 ||
        (request->data[BEHAVIOR_COPY_FORMATS] & 3))
        return INVALID_FIELD;
    memcpy(behavior, request->data, HOST_BEHAVIOR_SIZE);
    return SUCCESS;
}

static int set_queues(struct request *request, uint32_t value)
{
    if ((value & 0xffff) == 0xffff || value >> 16 == 0xffff)
        return INVALID_FIELD;
    if (controller_queue(request_controller(request), 1))
        return SEQUENCE_ERROR;
    request->result = queues_granted(request_port(request));
    return SUCCESS;
}

int run_set_features(struct request *request)
{
    struct controller *controller = request_controller(request);
    uint32_t value = request->dword[11];

    if (request->dword[10] & SAVE)
        return FEATURE_NOT_SAVEABLE;
    switch (request->dword[10] & 0xff) {
    case FEATURE_QUEUES:
        return set_queues(request, value);
    case FEATURE_EVENTS:
        if (value & ~(subsystem_notice_bits(controller->port->subsystem) | HEALTH_EVENTS))
            return INVALID_FIELD;
        controller->state.event_configuration = value;
        return SUCCESS;
    case FEATURE_KEEP_ALIVE:
        controller_set_keep_alive(controller, value);
        return SUCCESS;
    case FEATURE_HOST_BEHAVIOR:
        return set_host_behavior(request);
    default:
        return INVALID_FIELD;
    }
}
