#include "handshake.h"

#include <errno.h>

#define IO_QUEUE 1
#define READ_QUEUE 2
/* Number of Queues counts submission queues and, above them, completion queues; each less one. */
#define TWO_IO_QUEUES (1U << 16 | 1U)
#define STATUS_POLL_SECONDS 0.005
#define CAP_TIMEOUT_SECONDS 0.5

typedef void next_action(struct tcp_association *association);

static bool is_in_handshake(const struct tcp_association *association)
{
    return association->state == ASSOCIATION_STARTING ||
           association->state == ASSOCIATION_SHUTTING_DOWN;
}

static int check_answer(const struct tcp_association *association, struct error *error)
{
    const struct request *request = &association->handshake.request;

    if (request->command.opcode == TCP_FABRICS_OPCODE &&
        request->command.nsid == nvme_fabrics_type_connect)
        return tcp_connect_check(request, association->spec.settings, error);
    return request->status
               ? tcp_refused(error, association->handshake.command_name, request->status)
               : 0;
}

void tcp_handshake_explain(const struct tcp_association *association, struct error *error)
{
    const struct authentication *auth = &association->handshake.authentication;

    if (association->handshake.computing)
        return;
    if (auth->state == AUTH_FAILED)
        *error = auth->error;
    else if (auth->state == AUTH_AWAITS_VERDICT && error->code != EPROTO && error->code != EBADMSG)
        error_format(error, EKEYREJECTED,
                     "authentication as %s failed, so the dhchap-secret may be wrong: %s",
                     auth->session.host_nqn, error->message);
}

static void on_answer(struct request *request)
{
    struct tcp_association *association =
        container_of(request, struct tcp_association, handshake.request);
    struct error error;

    if (!is_in_handshake(association))
        return;
    if (check_answer(association, &error) == 0) {
        association->handshake.next(association);
        return;
    }
    tcp_handshake_explain(association, &error);
    tcp_association_fail(association, &error);
}

static void prepare_command(struct tcp_association *association, const char *name,
                            struct nvme_command command, next_action *next)
{
    association->handshake.request = (struct request){.command = command, .done = on_answer};
    association->handshake.command_name = name;
    association->handshake.next = next;
}

static void run_command(struct tcp_association *association, const char *name,
                        struct nvme_command command, next_action *next)
{
    prepare_command(association, name, command, next);
    tcp_connection_submit_first(&association->admin, &association->handshake.request);
}

static void exchange_data(struct tcp_association *association, void *data, uint32_t length)
{
    association->handshake.request.data = data;
    association->handshake.request.data_length = length;
    tcp_connection_submit(association->handshake.joining, &association->handshake.request);
}

static void authenticate(struct tcp_association *association);

static void compute_answer(struct work *work)
{
    authentication_take_answer(&container_of(work, struct tcp_handshake, compute)->authentication);
}

static void on_computed(struct work *work)
{
    struct tcp_association *association =
        container_of(work, struct tcp_association, handshake.compute);

    association->handshake.computing = false;
    if (is_in_handshake(association))
        authenticate(association);
}

/*
 * Diffie-Hellman with the largest group would stall every job for tens of milliseconds. Any other
 * answer is taken at once, since a target may close the connection right behind a refusal.
 */
static void after_auth_receive(struct tcp_association *association)
{
    if (!authentication_has_challenge(&association->handshake.authentication)) {
        authentication_take_answer(&association->handshake.authentication);
        authenticate(association);
        return;
    }
    association->handshake.computing = true;
    association->handshake.compute = (struct work){.run = compute_answer, .done = on_computed};
    loop_offload(association->spec.loop, &association->handshake.compute);
}

static void after_auth_send(struct tcp_association *association)
{
    association->handshake.authentication.send_length = 0;
    authenticate(association);
}

/* Takes the next step of the transaction on the joining queue. */
static void authenticate(struct tcp_association *association)
{
    struct authentication *auth = &association->handshake.authentication;

    if (auth->send_length) {
        prepare_command(association, "Authentication Send", authentication_send_command(auth),
                        after_auth_send);
        exchange_data(association, auth->message, auth->send_length);
    } else if (authentication_awaits_answer(auth)) {
        prepare_command(association, "Authentication Receive", authentication_receive_command(),
                        after_auth_receive);
        exchange_data(association, auth->message, sizeof(auth->message));
    } else if (auth->state == AUTH_FAILED) {
        tcp_association_fail(association, &auth->error);
    } else {
        association->handshake.joined(association);
    }
}

static void after_connect(struct tcp_association *association)
{
    struct tcp_handshake *handshake = &association->handshake;

    if (handshake->joining == &association->admin)
        handshake->controller_id = (uint16_t)handshake->request.result;
    if (!(handshake->request.result & TCP_CONNECT_NEEDS_AUTHENTICATION)) {
        handshake->joined(association);
        return;
    }
    tcp_association_set_deadline(association, association->spec.timing->connect);
    authentication_start(&handshake->authentication, association->spec.settings,
                         ++handshake->transactions);
    authenticate(association);
}

/* `next` runs once the queue is connected and, if the controller asks for that, authenticated. */
static void connect_queue(struct tcp_association *association, struct tcp_connection *connection,
                          uint16_t queue_id, next_action *next)
{
    const struct tcp_association_spec *spec = &association->spec;

    prepare_command(
        association, "Connect",
        tcp_connect_command(queue_id, connection->queue.shape.depth, spec->timing->keep_alive),
        after_connect);
    association->handshake.joining = connection;
    association->handshake.joined = next;
    tcp_connect_data(&association->handshake.data.connect, &spec->settings->host,
                     spec->settings->url.nqn, association->handshake.controller_id);
    exchange_data(association, &association->handshake.data.connect,
                  sizeof(association->handshake.data.connect));
}

static void open_io_queue(struct tcp_association *association, struct tcp_connection *connection,
                          uint16_t queue_id, next_action *next)
{
    struct error error;

    if (tcp_connection_open(connection, association->spec.address, queue_id,
                            association->controller.io_depth, &error) < 0)
        tcp_association_fail(association, &error);
    else
        connect_queue(association, connection, queue_id, next);
}

static void on_repeat(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct tcp_association *association =
        container_of(timer, struct tcp_association, handshake.repeat);

    (void)ev, (void)events;
    tcp_connection_submit_first(&association->admin, &association->handshake.request);
}

static void repeat_command_soon(struct tcp_association *association)
{
    ev_timer_init(&association->handshake.repeat, on_repeat, STATUS_POLL_SECONDS, 0);
    ev_timer_start(loop_ev(association->spec.loop), &association->handshake.repeat);
}

static void read_status(struct tcp_association *association, next_action *next)
{
    run_command(association, "Property Get of CSTS", tcp_property_get(NVME_REG_CSTS), next);
}

/* What follows each answer while the association starts, from the last to the first. */

static void after_io_connect(struct tcp_association *association)
{
    association->io.queue.capsule_data = association->controller.capsule_data;
    if (!association->spec.wants_read_queue || association->handshake.io_queues_granted < 2) {
        tcp_association_ready(association);
        return;
    }
    association->has_read_queue = true;
    tcp_association_set_deadline(association, association->spec.timing->connect);
    open_io_queue(association, &association->reads, READ_QUEUE, tcp_association_ready);
}

static void after_queue_count(struct tcp_association *association)
{
    uint32_t counts = association->handshake.request.result;

    association->handshake.io_queues_granted = MIN(counts & UINT16_MAX, counts >> 16) + 1;
    open_io_queue(association, &association->io, IO_QUEUE, after_io_connect);
}

static void after_identify(struct tcp_association *association)
{
    const struct nvme_command queue_count = {
        .opcode = nvme_admin_set_features,
        .cdw10 = NVME_FEAT_FID_NUM_QUEUES,
        .cdw11 = association->spec.wants_read_queue ? TWO_IO_QUEUES : 0};
    struct error error;

    /* The controller's timer already runs, and securing the I/O queues may take a while. */
    tcp_association_keep_alive(association);
    if (tcp_controller_parse(&association->controller, &association->handshake.data.identify,
                             association->handshake.capabilities, &association->spec.settings->url,
                             association->spec.timing->keep_alive, &error) < 0)
        tcp_association_fail(association, &error);
    else if (association->spec.settings->url.discovery)
        tcp_association_ready(association);
    else
        run_command(association, "I/O queues", queue_count, after_queue_count);
}

static void after_ready_status(struct tcp_association *association)
{
    const struct nvme_command identify = {.opcode = nvme_admin_identify,
                                          .cdw10 = NVME_IDENTIFY_CNS_CTRL};
    uint32_t status = association->handshake.request.result;
    struct error error;

    if (NVME_CSTS_CFS(status)) {
        error_format(&error, EIO, "the controller reports a fatal status");
        tcp_association_fail(association, &error);
    } else if (!NVME_CSTS_RDY(status)) {
        repeat_command_soon(association);
    } else {
        run_command(association, "Identify Controller", identify, after_identify);
        association->handshake.request.data = &association->handshake.data.identify;
        association->handshake.request.data_length = sizeof(association->handshake.data.identify);
    }
}

static void after_enable(struct tcp_association *association)
{
    double time_to_ready =
        (double)NVME_CAP_TO(association->handshake.capabilities) * CAP_TIMEOUT_SECONDS;

    tcp_association_set_deadline(association, association->spec.timing->connect + time_to_ready);
    read_status(association, after_ready_status);
}

static void after_capabilities(struct tcp_association *association)
{
    association->handshake.capabilities = association->admin.queue.property;
    run_command(association, "to enable the controller",
                tcp_property_set(NVME_REG_CC,
                                 tcp_enabling_configuration(association->handshake.capabilities)),
                after_enable);
}

static void after_admin_connect(struct tcp_association *association)
{
    run_command(association, "Property Get of CAP", tcp_property_get(NVME_REG_CAP),
                after_capabilities);
}

void tcp_handshake_start(struct tcp_association *association)
{
    association->handshake.controller_id = TCP_ANY_CONTROLLER;
    connect_queue(association, &association->admin, TCP_ADMIN_QUEUE, after_admin_connect);
}

static void after_shutdown_status(struct tcp_association *association)
{
    if (NVME_CSTS_SHST(association->handshake.request.result) == NVME_CSTS_SHST_CMPLT)
        tcp_association_close(association);
    else
        repeat_command_soon(association);
}

static void after_shutdown_notice(struct tcp_association *association)
{
    read_status(association, after_shutdown_status);
}

void tcp_handshake_shut_down(struct tcp_association *association)
{
    uint32_t configuration = tcp_enabling_configuration(association->handshake.capabilities) |
                             NVME_CC_SHN_NORMAL << NVME_CC_SHN_SHIFT;

    run_command(association, "to shut down", tcp_property_set(NVME_REG_CC, configuration),
                after_shutdown_notice);
}
