#include "tcp_target.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CONTROLLER_ID 0x1234

static void on_added(struct link_listener *listener, struct link *link)
{
    struct target *target = container_of(listener, struct target, listener);
    struct link_namespace namespace;

    assert_int_equal(link->ops->find_namespace(link, 1, &namespace), 0);
    target->link = link;
    target->channel = namespace.channel;
}

static void on_event(struct link_listener *listener, struct link *link, enum link_event event,
                     uint32_t notice)
{
    struct target *target = container_of(listener, struct target, listener);

    assert_ptr_equal(link, target->link);
    assert_int_equal(target->events[LINK_REMOVED], 0);
    target->events[event]++;
    target->notice = notice;
}

static void on_scanned(struct link_listener *listener)
{
    container_of(listener, struct target, listener)->scans++;
}

int target_setup(void **state)
{
    struct target *target = xcalloc(1, sizeof(*target));
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof(address);
    struct error error;

    *target = (struct target){
        .timing = {.connect = NEVER,
                   .keep_alive = NEVER,
                   .tick = NEVER,
                   .silence = NEVER,
                   .command = NEVER,
                   .shutdown = 0.01,
                   .first_retry = 0.001,
                   .longest_retry = 0.01},
        .identify = {.subnqn = TARGET_NQN, .kas = htole16(1), .ioccsz = htole32(4)},
        .listener = {.added = on_added, .event = on_event, .scanned = on_scanned},
        .server = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0),
        .admin = -1,
        .io = -1,
        .reads = -1,
    };
    assert_int_equal(loop_open(&target->loop, &error), 0);
    assert_int_equal(bind(target->server, (struct sockaddr *)&address, length), 0);
    assert_int_equal(getsockname(target->server, (struct sockaddr *)&address, &length), 0);
    target->port = ntohs(address.sin_port);
    *state = target;
    return 0;
}

static void on_closed(void *context)
{
    ((struct target *)context)->closed = true;
}

void target_close_transport(struct target *target)
{
    if (target->transport)
        target->transport->close(target->transport, on_closed, target);
    target->transport = NULL;
}

void target_hang_up(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

int target_teardown(void **state)
{
    struct target *target = *state;

    target_close_transport(target);
    run_until(target, target->closed);
    assert_int_equal(target->scans, 1);
    assert_int_equal(target->events[LINK_REMOVED], 1);
    target_hang_up(&target->server);
    target_hang_up(&target->admin);
    target_hang_up(&target->io);
    target_hang_up(&target->reads);
    loop_close(target->loop);
    free(target);
    return 0;
}

void target_listen(struct target *target)
{
    assert_int_equal(listen(target->server, 8), 0);
}

void target_start(struct target *target)
{
    struct error error;
    char url[128];

    snprintf(url, sizeof(url), "tcp://127.0.0.1:%u/" TARGET_NQN, target->port);
    assert_int_equal(tcp_url_parse(url, &target->settings.url, &error), 0);
    target->transport = tcp_transport_connect_timed(target->loop, url, &target->settings,
                                                    &target->timing, &target->listener);
}

void target_run(struct target *target, double seconds)
{
    double end = monotonic_now() + seconds;

    do {
        ev_run(loop_ev(target->loop), EVRUN_NOWAIT);
        usleep(100);
    } while (monotonic_now() < end);
}

int target_accept(struct target *target)
{
    const int on = 1;
    int fd;

    run_until(target, (fd = accept(target->server, NULL, NULL)) >= 0);
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    return fd;
}

void target_receive(struct target *target, int fd, void *data, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t got;

        run_until(target, (got = recv(fd, (char *)data + done, length - done, MSG_DONTWAIT)) >= 0);
        assert_true(got > 0);
        done += (size_t)got;
    }
}

void target_await_end(struct target *target, int fd)
{
    char bytes[65536];
    ssize_t got;

    do {
        run_until(target,
                  (got = recv(fd, bytes, sizeof(bytes), MSG_DONTWAIT)) >= 0 || errno != EAGAIN);
    } while (got > 0);
}

struct tcp_sqe target_command(struct target *target, int fd)
{
    struct tcp_command_pdu pdu;

    target_receive(target, fd, &pdu, sizeof(pdu));
    assert_int_equal(pdu.header.type, TCP_PDU_COMMAND);
    return pdu.sqe;
}

void target_send(int fd, union tcp_pdu pdu)
{
    assert_int_equal(send(fd, &pdu, pdu.header.header_length, MSG_NOSIGNAL),
                     pdu.header.header_length);
}

void target_answer(int fd, const struct tcp_sqe *command, int status, uint32_t result)
{
    target_send(fd, response(le16toh(command->command_id), status, result));
}

struct tcp_sqe target_await_connect(struct target *target, int *fd, uint16_t queue_id)
{
    struct tcp_ic_pdu greeting;
    struct nvmf_connect_data data;

    *fd = target_accept(target);
    target_receive(target, *fd, &greeting, sizeof(greeting));
    target_send(*fd, ic_response(0, 1 << 20));

    struct tcp_sqe connect = target_command(target, *fd);

    target_receive(target, *fd, &data, sizeof(data));
    assert_int_equal(connect.fabrics_type, 0x01);
    assert_int_equal(le16toh(connect.connect.queue_id), queue_id);
    assert_int_equal(le16toh(connect.connect.queue_size), queue_id ? 15 : 31);
    assert_int_equal(le32toh(connect.connect.keep_alive_ms),
                     queue_id ? 0 : (uint32_t)(target->timing.keep_alive * 1000));
    assert_int_equal(le16toh(data.cntlid), queue_id ? CONTROLLER_ID : 0xffff);
    assert_string_equal(data.subsysnqn, TARGET_NQN);
    assert_contains(data.hostnqn, "nqn.");
    return connect;
}

static void accept_queue(struct target *target, int *fd, uint16_t queue_id)
{
    struct tcp_sqe connect = target_await_connect(target, fd, queue_id);

    target_answer(*fd, &connect, 0, CONTROLLER_ID);
}

static void serve_property(struct target *target, uint8_t type, uint32_t offset, uint32_t value)
{
    struct tcp_sqe command = target_command(target, target->admin);

    assert_int_equal(command.fabrics_type, type);
    assert_int_equal(le32toh(command.property.offset), offset);
    assert_int_equal(command.property.is_wide, offset == 0x00);
    target_answer(target->admin, &command, 0, value);
}

void target_connect_first_queue(struct target *target)
{
    target_hang_up(&target->admin);
    target_hang_up(&target->io);
    target_hang_up(&target->reads);
    accept_queue(target, &target->admin, 0);
    serve_property(target, 0x04, 0x00, 15);
    serve_property(target, 0x00, 0x14, 0);
    serve_property(target, 0x04, 0x1c, 0);
    serve_property(target, 0x04, 0x1c, 1);

    struct tcp_sqe command = target_command(target, target->admin);

    assert_int_equal(command.opcode, 0x06);
    target_send(target->admin, data_header(le16toh(command.command_id),
                                           TCP_FLAG_LAST | TCP_FLAG_SUCCESS, 0, 4096));
    assert_int_equal(send(target->admin, &target->identify, 4096, MSG_NOSIGNAL), 4096);
    command = target_command(target, target->admin);
    assert_int_equal(command.opcode, 0x09);
    assert_int_equal(le32toh(command.cdw10), 0x07);
    target->queues_asked = le32toh(command.cdw11);
    target_answer(target->admin, &command, 0, target->queues_granted);
    accept_queue(target, &target->io, 1);
}

void target_handshake(struct target *target)
{
    unsigned ups = target->events[LINK_UP];

    target_connect_first_queue(target);
    if (target->queues_asked == TWO_QUEUES && target->queues_granted == TWO_QUEUES)
        accept_queue(target, &target->reads, 2);
    run_until(target, target->events[LINK_UP] > ups);
}
