#include "handshake.h"

#include <errno.h>

#define ADMIN_QUEUE 0
#define IO_QUEUE 1
#define READ_QUEUE 2
/* Number of Queues counts submission queues and, above them, completion queues; each less one. */
#define TWO_IO_QUEUES (1U << 16 | 1U)
#define STATUS_POLL_SECONDS 0.005
#define CAP_TIMEOUT_SECONDS 0.5

typedef void step_handler(struct tcp_association *association);

static bool is_stepping(const struct tcp_association *association)
{
    return association->state == ASSOCIATION_STARTING ||
           association->state == ASSOCIATION_SHUTTING_DOWN;
}

static int check_step(const struct tcp_association *association, struct error *error)
{
    const struct request *step = &association->step;

    if (step->command.opcode == TCP_FABRICS_OPCODE &&
        step->command.nsid == nvme_fabrics_type_connect)
        return tcp_connect_check(step, &association->spec.settings->host,
                                 association->spec.settings->url.nqn, error);
    return step->status ? tcp_refused(error, association->step_name, step->status) : 0;
}

static void on_step_done(struct request *request)
{
    struct tcp_association *association = container_of(request, struct tcp_association, step);
    struct error error;

    if (!is_stepping(association))
        return;
    if (check_step(association, &error) < 0)
        tcp_association_fail(association, &error);
    else
        association->after_step(association);
}

static void prepare_step(struct tcp_association *association, const char *name,
                         struct nvme_command command, step_handler *next)
{
    association->step = (struct request){.command = command, .done = on_step_done};
    association->step_name = name;
    association->after_step = next;
}

static void run_step(struct tcp_association *association, const char *name,
                     struct nvme_command command, step_handler *next)
{
    prepare_step(association, name, command, next);
    tcp_connection_submit_first(&association->admin, &association->step);
}

static void connect_queue(struct tcp_association *association, struct tcp_connection *connection,
                          uint16_t queue_id, step_handler *next)
{
    const struct tcp_association_spec *spec = &association->spec;

    prepare_step(association, "Connect",
                 tcp_connect_command(queue_id, connection->queue.depth, spec->timing->keep_alive),
                 next);
    tcp_connect_data(&association->step_data.connect, &spec->settings->host,
                     spec->settings->url.nqn, association->controller_id);
    association->step.data = &association->step_data.connect;
    association->step.data_length = sizeof(association->step_data.connect);
    tcp_connection_submit(connection, &association->step);
}

static void open_io_queue(struct tcp_association *association, struct tcp_connection *connection,
                          uint16_t queue_id, step_handler *next)
{
    struct error error;

    if (tcp_connection_open(connection, association->spec.address, association->controller.io_depth,
                            TCP_ADMIN_CAPSULE_DATA, &error) < 0)
        tcp_association_fail(association, &error);
    else
        connect_queue(association, connection, queue_id, next);
}

static void on_step_delay(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct tcp_association *association = container_of(timer, struct tcp_association, step_delay);

    (void)ev, (void)events;
    tcp_connection_submit_first(&association->admin, &association->step);
}

static void repeat_step_soon(struct tcp_association *association)
{
    ev_timer_init(&association->step_delay, on_step_delay, STATUS_POLL_SECONDS, 0);
    ev_timer_start(loop_ev(association->spec.loop), &association->step_delay);
}

static void read_status(struct tcp_association *association, step_handler *next)
{
    run_step(association, "Property Get of CSTS", tcp_property_get(NVME_REG_CSTS), next);
}

/* The steps of starting, last to first. */

static void after_io_connect(struct tcp_association *association)
{
    association->io.queue.capsule_data = association->controller.capsule_data;
    if (!association->spec.wants_read_queue || association->io_queues_granted < 2) {
        tcp_association_ready(association);
        return;
    }
    association->has_read_queue = true;
    tcp_association_set_deadline(association, association->spec.timing->connect);
    open_io_queue(association, &association->reads, READ_QUEUE, tcp_association_ready);
}

static void after_queue_count(struct tcp_association *association)
{
    uint32_t counts = association->step.result;

    association->io_queues_granted = MIN(counts & UINT16_MAX, counts >> 16) + 1;
    open_io_queue(association, &association->io, IO_QUEUE, after_io_connect);
}

static void after_identify(struct tcp_association *association)
{
    const struct nvme_command queue_count = {
        .opcode = nvme_admin_set_features,
        .cdw10 = NVME_FEAT_FID_NUM_QUEUES,
        .cdw11 = association->spec.wants_read_queue ? TWO_IO_QUEUES : 0};
    struct error error;

    if (tcp_controller_parse(&association->controller, &association->step_data.identify,
                             association->capabilities, &association->spec.settings->url,
                             association->spec.timing->keep_alive, &error) < 0)
        tcp_association_fail(association, &error);
    else if (association->spec.settings->url.discovery)
        tcp_association_ready(association);
    else
        run_step(association, "I/O queues", queue_count, after_queue_count);
}

static void after_ready_status(struct tcp_association *association)
{
    const struct nvme_command identify = {.opcode = nvme_admin_identify,
                                          .cdw10 = NVME_IDENTIFY_CNS_CTRL};
    uint32_t status = association->step.result;
    struct error error;

    if (NVME_CSTS_CFS(status)) {
        error_format(&error, EIO, "the controller reports a fatal status");
        tcp_association_fail(association, &error);
    } else if (!NVME_CSTS_RDY(status)) {
        repeat_step_soon(association);
    } else {
        run_step(association, "Identify Controller", identify, after_identify);
        association->step.data = &association->step_data.identify;
        association->step.data_length = sizeof(association->step_data.identify);
    }
}

static void after_enable(struct tcp_association *association)
{
    double time_to_ready = (double)NVME_CAP_TO(association->capabilities) * CAP_TIMEOUT_SECONDS;

    tcp_association_set_deadline(association, association->spec.timing->connect + time_to_ready);
    read_status(association, after_ready_status);
}

static void after_capabilities(struct tcp_association *association)
{
    association->capabilities = association->admin.queue.property;
    run_step(association, "to enable the controller",
             tcp_property_set(NVME_REG_CC, tcp_enabling_configuration(association->capabilities)),
             after_enable);
}

static void after_admin_connect(struct tcp_association *association)
{
    association->controller_id = (uint16_t)association->step.result;
    run_step(association, "Property Get of CAP", tcp_property_get(NVME_REG_CAP),
             after_capabilities);
}

void tcp_handshake_start(struct tcp_association *association)
{
    association->controller_id = TCP_ANY_CONTROLLER;
    connect_queue(association, &association->admin, ADMIN_QUEUE, after_admin_connect);
}

static void after_shutdown_status(struct tcp_association *association)
{
    if (NVME_CSTS_SHST(association->step.result) == NVME_CSTS_SHST_CMPLT)
        tcp_association_close(association);
    else
        repeat_step_soon(association);
}

static void after_shutdown_notice(struct tcp_association *association)
{
    read_status(association, after_shutdown_status);
}

void tcp_handshake_shut_down(struct tcp_association *association)
{
    uint32_t configuration = tcp_enabling_configuration(association->capabilities) |
                             NVME_CC_SHN_NORMAL << NVME_CC_SHN_SHIFT;

    run_step(association, "to shut down", tcp_property_set(NVME_REG_CC, configuration),
             after_shutdown_notice);
}
