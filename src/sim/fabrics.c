/* Connect, and the controller's registers. */
#include "commands.h"
#include "discovery.h"

#include "reachd/base/log.h"

#include <math.h>
#include <string.h>

#define MAX_ADMIN_QUEUE_SIZE 4096

/* Offsets in the Connect command, and in its data. */
#define AT_QUEUE_ID 42
#define AT_QUEUE_SIZE 44
#define AT_CONTROLLER_ID 16
#define AT_SUBSYSTEM_NQN 256
#define AT_HOST_NQN 512

enum property {
    PROPERTY_CAPABILITIES = 0x00,
    PROPERTY_VERSION = 0x08,
    PROPERTY_CONFIGURATION = 0x14,
    PROPERTY_STATUS = 0x1c,
    PROPERTY_READY_TIMEOUTS = 0x68,
};

#define SHUTDOWN_BITS (3U << 14)    /* in CC */
#define SHUTDOWN_COMPLETE (2U << 2) /* in CSTS */
#define READY_TIMEOUT 15            /* in units of 500 ms */

static int invalid_parameter(struct request *request, uint32_t where)
{
    request->result = where;
    return CONNECT_INVALID_PARAMETERS;
}

static int invalid_data(struct request *request, uint32_t offset)
{
    return invalid_parameter(request, TCP_CONNECT_FAULT_IN_DATA | offset);
}

static int connect_admin(struct request *request, uint16_t controller_id)
{
    struct connection *connection = request->connection;
    struct controller *controller;

    if (controller_id != TCP_ANY_CONTROLLER)
        return invalid_data(request, AT_CONTROLLER_ID);
    controller = controller_create(connection);
    if (!controller)
        return CONNECT_CONTROLLER_BUSY;
    memcpy(controller->host_id, request->data, HOST_ID_SIZE);
    memcpy(controller->host_nqn, request->data + AT_HOST_NQN, NQN_FIELD_SIZE);
    controller_set_keep_alive(controller, request->dword[12]);
    connection->controller = controller;
    connection->port->counters.of[COUNT_CONNECTS]++;
    log_debug("port %u: controller %u serves %s", connection->port->number, controller->id,
              controller->host_nqn);
    return SUCCESS;
}

static int connect_io(struct request *request, uint16_t controller_id, uint16_t queue_id)
{
    struct controller *controller = controller_find(request_port(request), controller_id);

    if (!controller)
        return invalid_data(request, AT_CONTROLLER_ID);
    if (strcmp(controller->host_nqn, (const char *)request->data + AT_HOST_NQN) != 0)
        return invalid_data(request, AT_HOST_NQN);
    if (memcmp(controller->host_id, request->data, HOST_ID_SIZE) != 0)
        return invalid_data(request, 0);
    if (queue_id > controller->port->io_queues)
        return invalid_parameter(request, AT_QUEUE_ID);
    if (!controller_is_enabled(controller) || controller_queue(controller, queue_id))
        return SEQUENCE_ERROR;
    request->connection->controller = controller;
    return SUCCESS;
}

static bool is_named(const struct subsystem *subsystem, const char *field)
{
    return strncmp(field, subsystem->nqn, NQN_FIELD_SIZE) == 0 ||
           (subsystem->discovers && memcmp(field, DISCOVERY_NQN, sizeof(DISCOVERY_NQN)) == 0);
}

int run_connect(struct request *request)
{
    struct connection *connection = request->connection;
    const char *data = (const char *)request->data;
    uint16_t queue_id = (uint16_t)(request->dword[10] >> 16), controller_id;
    uint32_t queue_size = (request->dword[11] & 0xffff) + 1;
    int status = request_check_size(request, CONNECT_DATA_SIZE);

    if (status != SUCCESS)
        return status;
    if (request->dword[10] & 0xffff)
        return CONNECT_INCOMPATIBLE_FORMAT;
    if (!is_named(connection->port->subsystem, data + AT_SUBSYSTEM_NQN))
        return invalid_data(request, AT_SUBSYSTEM_NQN);
    if (strncmp(data + AT_HOST_NQN, "nqn.", 4) != 0 ||
        strnlen(data + AT_HOST_NQN, NQN_FIELD_SIZE) > NQN_MAX_LENGTH)
        return invalid_data(request, AT_HOST_NQN);
    if (queue_size < 2 ||
        queue_size > (queue_id ? connection->port->queue_size : MAX_ADMIN_QUEUE_SIZE))
        return invalid_parameter(request, AT_QUEUE_SIZE);
    controller_id = (uint16_t)field_get(request->data + AT_CONTROLLER_ID, 2);
    status = queue_id ? connect_io(request, controller_id, queue_id)
                      : connect_admin(request, controller_id);
    if (status != SUCCESS)
        return status;
    connection->queue_id = queue_id;
    connection->queue_size = queue_size;
    connection->head = 1;
    connection->has_flow_control = !(request->dword[11] >> 16 & TCP_CONNECT_NO_FLOW_CONTROL);
    request->result = connection->controller->id;
    connection->needs_authentication =
        connection->port->behaviour.require == REQUIRE_AUTHENTICATION ||
        connection->port->behaviour.security.host_secret.length;
    if (connection->needs_authentication)
        request->result |= TCP_CONNECT_NEEDS_AUTHENTICATION;
    return SUCCESS;
}

static int get_property(struct request *request, uint32_t offset)
{
    const struct controller *controller = request_controller(request);

    switch (offset) {
    case PROPERTY_CAPABILITIES:
        /* Contiguous queues; the NVM command set and others. */
        request->result = (controller->port->queue_size - 1) | BIT(16) | READY_TIMEOUT << 24 |
                          UINT64_C(1) << 37 | UINT64_C(1) << 43;
        return SUCCESS;
    case PROPERTY_VERSION:
        request->result = SPEC_VERSION;
        return SUCCESS;
    case PROPERTY_CONFIGURATION:
        request->result = controller->configuration;
        return SUCCESS;
    case PROPERTY_STATUS:
        request->result = controller_is_enabled(controller) |
                          (controller->configuration & SHUTDOWN_BITS ? SHUTDOWN_COMPLETE : 0);
        return SUCCESS;
    case PROPERTY_READY_TIMEOUTS:
        request->result = READY_TIMEOUT;
        return SUCCESS;
    default:
        return INVALID_FIELD;
    }
}

static void configure(struct controller *controller, uint32_t value)
{
    const struct subsystem *subsystem = controller->port->subsystem;
    bool was_enabled = controller_is_enabled(controller);

    controller->configuration = value;
    if (was_enabled && !controller_is_enabled(controller))
        controller_reset(controller);
    for (size_t i = 0; (value & SHUTDOWN_BITS) && i < subsystem->namespace_count; i++)
        store_flush(&subsystem->namespaces[i]->store, INFINITY);
}

int run_property(struct request *request)
{
    uint32_t offset = request->dword[11];

    if (request->connection->queue_id)
        return INVALID_OPCODE;
    if ((request->dword[10] & 7) != (offset == PROPERTY_CAPABILITIES))
        return INVALID_FIELD; /* the wrong width */
    if (request->fabrics_type == FABRICS_PROPERTY_GET)
        return get_property(request, offset);
    if (offset != PROPERTY_CONFIGURATION)
        return INVALID_FIELD;
    configure(request_controller(request), request->dword[12]);
    return SUCCESS;
}
