#include "request.h"

#include "commands.h"

#include "reachd/base/clock.h"
#include "reachd/base/log.h"

#include <stdlib.h>
#include <string.h>

#define TO_CONTROLLER 1 /* the low two bits of an opcode or a fabrics type */

static int run_keep_alive(struct request *request)
{
    (void)request; /* any traffic restarts the timer */
    return SUCCESS;
}

static int run_other(struct request *request)
{
    if (request->opcode == TCP_FABRICS_OPCODE || request->is_io || request->opcode != OPCODE_ABORT)
        return INVALID_OPCODE;
    request->result = 1; /* not aborted */
    return SUCCESS;
}

enum family {
    FAMILY_NONE,
    FAMILY_IO,
    FAMILY_ADMIN
};

static const struct {
    enum family family;
    uint8_t opcode;
    int (*run)(struct request *request);
} commands[KIND_COUNT] = {
    [KIND_READ] = {FAMILY_IO, OPCODE_READ, run_read},
    [KIND_WRITE] = {FAMILY_IO, OPCODE_WRITE, run_write},
    [KIND_COPY] = {FAMILY_IO, OPCODE_COPY, run_copy},
    [KIND_FLUSH] = {FAMILY_IO, OPCODE_FLUSH, run_flush},
    [KIND_WRITE_ZEROES] = {FAMILY_IO, OPCODE_WRITE_ZEROES, run_write_zeroes},
    [KIND_COMPARE] = {FAMILY_IO, OPCODE_COMPARE, run_compare},
    [KIND_RESERVATION_REGISTER] = {FAMILY_IO, OPCODE_REGISTER, run_reservation},
    [KIND_RESERVATION_ACQUIRE] = {FAMILY_IO, OPCODE_ACQUIRE, run_reservation},
    [KIND_RESERVATION_RELEASE] = {FAMILY_IO, OPCODE_RELEASE, run_reservation},
    [KIND_RESERVATION_REPORT] = {FAMILY_IO, OPCODE_REPORT, run_reservation},
    [KIND_IDENTIFY] = {FAMILY_ADMIN, OPCODE_IDENTIFY, run_identify},
    [KIND_LOG] = {FAMILY_ADMIN, OPCODE_GET_LOG, run_get_log},
    [KIND_GET_FEATURES] = {FAMILY_ADMIN, OPCODE_GET_FEATURES, run_get_features},
    [KIND_SET_FEATURES] = {FAMILY_ADMIN, OPCODE_SET_FEATURES, run_set_features},
    [KIND_LBA_STATUS] = {FAMILY_ADMIN, OPCODE_GET_LBA_STATUS, run_lba_status},
    [KIND_KEEP_ALIVE] = {FAMILY_ADMIN, OPCODE_KEEP_ALIVE, run_keep_alive},
    [KIND_ASYNC_EVENT] = {FAMILY_ADMIN, OPCODE_ASYNC_EVENT, run_async_event},
    [KIND_CONNECT] = {.run = run_connect},
    [KIND_PROPERTY] = {.run = run_property},
    [KIND_AUTHENTICATE] = {.run = run_authenticate},
    [KIND_OTHER] = {.run = run_other},
};

static enum kind classify(const struct request *request)
{
    enum family family = request->is_io ? FAMILY_IO : FAMILY_ADMIN;
    uint8_t type = request->fabrics_type;

    if (request->opcode == TCP_FABRICS_OPCODE) {
        if (type == FABRICS_PROPERTY_GET || type == FABRICS_PROPERTY_SET)
            return KIND_PROPERTY;
        if (type == FABRICS_AUTHENTICATION_SEND || type == FABRICS_AUTHENTICATION_RECEIVE)
            return KIND_AUTHENTICATE;
        return type == FABRICS_CONNECT ? KIND_CONNECT : KIND_OTHER;
    }
    for (enum kind kind = 0; kind < KIND_COUNT; kind++) {
        if (commands[kind].family == family && commands[kind].opcode == request->opcode)
            return kind;
    }
    return KIND_OTHER;
}

static int check_entry(const struct request *request, const struct tcp_sqe *sqe,
                       uint32_t capsule_size)
{
    const struct request *other;

    TAILQ_FOREACH(other, &request->connection->requests, entry) {
        if (other->id == request->id)
            return COMMAND_ID_CONFLICT;
    }
    if (sqe->flags != TCP_SQE_USES_SGL || request->size > request_port(request)->mdts)
        return INVALID_FIELD;
    if (!request->size && !capsule_size)
        return SUCCESS;
    if (sqe->sgl.type == TCP_SGL_TRANSPORT)
        return capsule_size ? SGL_TYPE_INVALID : SUCCESS;
    if (sqe->sgl.type != TCP_SGL_IN_CAPSULE || !request->is_to_controller)
        return SGL_TYPE_INVALID;
    if (sqe->sgl.address)
        return SGL_OFFSET_INVALID;
    return request->size == capsule_size ? SUCCESS : SGL_LENGTH_INVALID;
}

static void count_in_flight(const struct request *request, int change)
{
    struct port *port = request_port(request);
    struct gauge *gauges[] = {&port->in_flight, &port->subsystem->in_flight,
                              &request->connection->sim->in_flight};

    for (size_t i = 0; request->is_io && i < ARRAY_SIZE(gauges); i++) {
        gauges[i]->now += (uint32_t)change;
        gauges[i]->peak = MAX(gauges[i]->peak, gauges[i]->now);
    }
}

static void on_alarm(struct alarm *alarm)
{
    struct request *request = container_of(alarm, struct request, alarm);

    request->next_step(request);
}

struct request *request_create(struct connection *connection, const struct tcp_sqe *sqe,
                               uint32_t capsule_size)
{
    struct request *request = xcalloc(1, sizeof(*request));
    bool is_fabrics = sqe->opcode == TCP_FABRICS_OPCODE;

    for (size_t i = 0; i < ARRAY_SIZE(request->dword); i++)
        request->dword[i] = (uint32_t)field_get((const uint8_t *)sqe + 4 * i, 4);
    request->connection = connection;
    request->alarm.ring = on_alarm;
    request->opcode = sqe->opcode;
    request->fabrics_type = sqe->fabrics_type;
    request->id = le16toh(sqe->command_id);
    request->nsid = is_fabrics ? 0 : request->dword[1];
    request->size = le32toh(sqe->sgl.length);
    request->is_io = connection->queue_id && !is_fabrics;
    request->is_to_controller =
        ((is_fabrics ? sqe->fabrics_type : sqe->opcode) & 3) == TO_CONTROLLER;
    request->kind = classify(request);
    request->status = check_entry(request, sqe, capsule_size);
    if (capsule_size) {
        request->data = xreallocarray(NULL, 1, capsule_size);
        connection->port->counters.of[COUNT_IN_CAPSULE] += request->is_io;
    }
    TAILQ_INSERT_TAIL(&connection->requests, request, entry);
    connection->request_count++;
    connection->head = (uint16_t)((connection->head + 1U) % connection->queue_size);
    count_in_flight(request, 1);
    return request;
}

bool request_needs_data(const struct request *request)
{
    return request->status == SUCCESS && request->is_to_controller &&
           request->received < request->size;
}

void request_wait(struct request *request, double time, void (*step)(struct request *request))
{
    request->state = REQUEST_WAITING;
    request->next_step = step;
    if (time > 0 && time > monotonic_now())
        alarm_set(&request->connection->sim->schedule, &request->alarm, time);
    else
        step(request);
}

static void answer(struct request *request)
{
    if (request->status != SUCCESS) {
        request_port(request)->counters.failed[request->kind]++;
        log_debug("port %u: %s (%02xh, NSID %u, dwords %08x %08x %08x) fails with %03xh",
                  request_port(request)->number, kind_names[request->kind], request->opcode,
                  request->nsid, request->dword[10], request->dword[11], request->dword[12],
                  request->status & ~DO_NOT_RETRY);
    }
    request->state = REQUEST_ENDED;
    count_in_flight(request, -1);
    send_completion(request);
}

/* Carries out the request's fault, and goes on to `step` if that lets it. */
static void suffer(struct request *request, void (*step)(struct request *request))
{
    struct connection *connection = request->connection;

    switch (request->effect.action) {
    case ACTION_STATUS:
        request->status = request->effect.status;
        answer(request);
        break;
    case ACTION_DELAY:
        request_wait(request, monotonic_now() + request->effect.delay, step);
        break;
    case ACTION_HOLD:
        request->state = REQUEST_HELD;
        request->next_step = step;
        TAILQ_INSERT_TAIL(&connection->sim->held, request, waiting_entry);
        break;
    case ACTION_DROP:
        connection_close(connection->controller ? connection->controller->admin : connection);
        break;
    default:
        step(request);
    }
}

void request_release(struct request *request)
{
    TAILQ_REMOVE(&request->connection->sim->held, request, waiting_entry);
    request_wait(request, 0, request->next_step);
}

void request_finish(struct request *request, int status)
{
    bool is_path_error = status >> 8 == 3 || status == TRANSIENT_TRANSPORT_ERROR;

    request->state = REQUEST_WAITING;
    request->status = status == SUCCESS || is_path_error ? status : status | DO_NOT_RETRY;
    if (request->effect.after)
        suffer(request, answer);
    else
        answer(request);
}

static int check_sequence(const struct request *request)
{
    const struct controller *controller = request_controller(request);

    if ((request->kind == KIND_CONNECT) != !controller)
        return SEQUENCE_ERROR;
    if (!controller || request->kind == KIND_AUTHENTICATE)
        return SUCCESS;
    if (request->connection->needs_authentication)
        return AUTHENTICATION_REQUIRED;
    return request->kind == KIND_PROPERTY || controller_is_enabled(controller) ? SUCCESS
                                                                               : SEQUENCE_ERROR;
}

static void run(struct request *request)
{
    int status = request->status ?: check_sequence(request);

    if (status == SUCCESS && request->effect.action == ACTION_CHURN && request_controller(request))
        controller_churn(request_controller(request));
    if (status == SUCCESS && request->effect.action != ACTION_IGNORE)
        status = commands[request->kind].run(request);
    else if (status == SUCCESS && !request->is_to_controller)
        status = request_reply(request, request->size);
    if (status != IN_PROGRESS)
        request_finish(request, status);
}

static void enter_device(struct request *request)
{
    double latency = request->is_io ? request->connection->sim->model.device_latency : 0;

    request_wait(request, latency > 0 ? monotonic_now() + latency : 0, run);
}

/* As if a bit of its data had flipped on the way here. Only a digest notices. */
static void damage_arrived_data(struct request *request)
{
    request->data[0] ^= 1;
    if (request->connection->digests & TCP_FLAG_DATA_DIGEST)
        request->status = request->status ?: TRANSIENT_TRANSPORT_ERROR;
}

static void start(struct request *request)
{
    request->started_at = monotonic_now();
    request_port(request)->counters.commands[request->kind]++;
    request_port(request)->counters.of[COUNT_ON_FURTHER_QUEUES] +=
        request->connection->queue_id > 1;
    faults_strike(request);
    if (request->connection->is_closed)
        return;
    if (request->effect.action == ACTION_DAMAGE_DATA && request->received)
        damage_arrived_data(request);
    if (request->effect.after)
        enter_device(request);
    else
        suffer(request, enter_device);
}

void request_arrive(struct request *request)
{
    request_wait(request, request->ready_at, start);
}

void request_abandon(struct request *request)
{
    struct sim *sim = request->connection->sim;

    alarm_cancel(&sim->schedule, &request->alarm);
    if (request->state == REQUEST_HELD)
        TAILQ_REMOVE(&sim->held, request, waiting_entry);
    if (request->state == REQUEST_COPYING)
        TAILQ_REMOVE(&sim->copying, request, waiting_entry);
    if (request->state != REQUEST_ENDED)
        count_in_flight(request, -1);
    request->state = REQUEST_ENDED;
}

void request_free(struct request *request)
{
    TAILQ_REMOVE(&request->connection->requests, request, entry);
    request->connection->request_count--;
    free(request->copy);
    free(request->data);
    free(request);
}

void request_leave_file(struct request *request)
{
    if (!request->source)
        return;
    if (store_read(request->source, request->source_offset, request_buffer(request),
                   request->size) < 0)
        memset(request->data, 0, request->size);
    request->source = NULL;
}

void requests_leave_files(struct subsystem *subsystem)
{
    struct connection *connection;
    struct request *request;

    for (size_t i = 0; i < subsystem->port_count; i++) {
        LIST_FOREACH(connection, &subsystem->ports[i].connections, entry) {
            TAILQ_FOREACH(request, &connection->requests, entry)
                request_leave_file(request);
        }
    }
}

uint8_t *request_buffer(struct request *request)
{
    if (!request->data)
        request->data = xreallocarray(NULL, 1, MAX(request->size, 1));
    return request->data;
}

int request_check_size(const struct request *request, uint64_t size)
{
    if (size > request_port(request)->mdts)
        return INVALID_FIELD;
    return size == request->size ? SUCCESS : SGL_LENGTH_INVALID;
}

int request_reply(struct request *request, uint64_t size)
{
    int status = request_check_size(request, size);

    if (status == SUCCESS) {
        memset(request_buffer(request), 0, size);
        request->has_reply = true;
    }
    return status;
}
