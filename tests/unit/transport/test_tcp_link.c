/* The life of a link over real sockets: notices, timeouts, losses, reconnects and the end. */
#include "tcp_target.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>

#define FLUSH 0x00
#define WRITE 0x01
#define READ 0x02
#define AER 0x0c
#define KEEP_ALIVE 0x18

/* Frees its buffer on completion, so that the sanitizer sees any later use. */
struct probe {
    struct request request;
    unsigned completions;
    double completed_at;
};

static void on_done(struct request *request)
{
    struct probe *probe = container_of(request, struct probe, request);

    free(request->data);
    probe->completions++;
    probe->completed_at = monotonic_now();
}

static void submit(struct target *target, struct probe *probe, uint8_t opcode, uint32_t length)
{
    *probe = (struct probe){.request = {.command = {.opcode = opcode, .nsid = 1},
                                        .data = xcalloc(1, length),
                                        .data_length = length,
                                        .done = on_done}};
    target->channel->submit(target->channel, &probe->request);
    assert_int_equal(probe->completions, 0);
}

static void assert_completes(struct target *target, const struct probe *probe, int status)
{
    run_until(target, probe->completions);
    assert_int_equal(probe->completions, 1);
    assert_int_equal(probe->request.status, status);
}

static void assert_goes_down(struct target *target, const char *words)
{
    run_until(target, target->link && target->link->problem);
    assert_contains(target->link->problem, words);
}

static void bring_up(struct target *target)
{
    target_listen(target);
    target_start(target);
    target_handshake(target);
    assert_null(target->link->problem);
}

static struct tcp_sqe next_admin(struct target *target, uint8_t opcode)
{
    struct tcp_sqe command = target_command(target, target->admin);

    assert_int_equal(command.opcode, opcode);
    return command;
}

static void a_target_that_starts_late_is_reached(void **state)
{
    struct target *target = *state;
    struct probe probe;

    target_start(target);
    assert_goes_down(target, "cannot connect: Connection refused");
    submit(target, &probe, READ, 512);
    assert_completes(target, &probe, -ENOTCONN);
    target_run(target, 0.05);
    assert_int_equal(target->events[LINK_DOWN], 1);
    target_listen(target);
    target_handshake(target);
}

static void a_silent_port_times_out(void **state)
{
    struct target *target = *state;

    target->timing.connect = 0.02;
    target_listen(target);
    target_start(target);
    run_until(target, target->link && target->link->problem &&
                          strstr(target->link->problem, "no NVMe/TCP greeting within 0.02 s"));
}

static void assert_closes_without_coming_up(struct target *target)
{
    target_close_transport(target);
    run_until(target, target->closed);
    assert_int_equal(target->events[LINK_UP] + target->events[LINK_DOWN], 0);
    assert_int_equal(target->events[LINK_REMOVED], 1);
    assert_int_equal(accept(target->server, NULL, NULL), -1);
    assert_int_equal(errno, EAGAIN);
}

static void closing_at_once_makes_no_connection(void **state)
{
    struct target *target = *state;

    target_listen(target);
    target_start(target);
    assert_closes_without_coming_up(target);
}

static void closing_in_mid_handshake_ends_the_connection(void **state)
{
    struct target *target = *state;
    char byte;

    target_listen(target);
    target_start(target);
    target_await_connect(target, &target->admin, 0);
    assert_closes_without_coming_up(target);
    target_await_end(target, target->admin);
    assert_int_equal(recv(target->admin, &byte, 1, MSG_DONTWAIT), 0);
}

static void the_source_address_and_the_identity_are_those_of_the_settings(void **state)
{
    struct target *target = *state;
    struct sockaddr_in peer = {0};
    socklen_t length = sizeof(peer);
    struct tcp_ic_pdu greeting;
    struct nvmf_connect_data data;
    struct error error;

    assert_int_equal(tcp_settings_set_source_address(&target->settings, "127.0.0.7", &error), 0);
    assert_int_equal(tcp_settings_set_interface(&target->settings, "lo", &error), 0);
    assert_int_equal(tcp_settings_set_host_nqn(&target->settings, "nqn.test:host", &error), 0);
    assert_int_equal(
        tcp_settings_set_host_id(&target->settings, "30313233-3435-3637-3839-616263646566", &error),
        0);
    target_listen(target);
    target_start(target);
    target->admin = target_accept(target);
    assert_int_equal(getpeername(target->admin, (struct sockaddr *)&peer, &length), 0);
    assert_int_equal(ntohl(peer.sin_addr.s_addr), 0x7f000007);
    target_receive(target, target->admin, &greeting, sizeof(greeting));
    target_send(target->admin, ic_response(0, 4096));
    target_command(target, target->admin);
    target_receive(target, target->admin, &data, sizeof(data));
    assert_string_equal(data.hostnqn, "nqn.test:host");
    assert_memory_equal(data.hostid, "0123456789abcdef", 16);
}

static void a_missing_interface_is_named(void **state)
{
    struct target *target = *state;

    strcpy(target->settings.interface, "absent0");
    target_listen(target);
    target_start(target);
    assert_goes_down(target, "cannot use the interface absent0: No such device");
}

static void aers_stay_outstanding(void **state)
{
    struct target *target = *state;

    target->identify.aerl = 1;
    bring_up(target);

    struct tcp_sqe first = next_admin(target, AER), second = next_admin(target, AER);

    for (uint32_t i = 1; i <= 40; i++) {
        target_answer(target->admin, &first, 0, 0x1b0802 + i);
        first = next_admin(target, AER);
        assert_int_equal(target->events[LINK_NOTICE], i);
        assert_int_equal(target->notice, 0x1b0802 + i);
    }
    assert_string_equal(target->link->notices, "aer");
    target_answer(target->admin, &first, 0x4001, 0);
    target_answer(target->admin, &second, 0x4001, 0);
    run_until(target, !target->link->notices);
    assert_int_equal(target->events[LINK_NOTICE], 40);
}

static void unanswered_keep_alives_end_in_a_reconnect(void **state)
{
    struct target *target = *state;

    target->timing.tick = target->timing.silence = 0.01;
    bring_up(target);
    assert_goes_down(target, "answered no Keep Alive");
    target_handshake(target);
}

static void a_failed_keep_alive_ends_the_association(void **state)
{
    struct target *target = *state;

    target->timing.tick = 0.01;
    bring_up(target);

    struct tcp_sqe command = target_command(target, target->admin);

    for (int answered = 0; command.opcode == AER || answered < 3;) {
        if (command.opcode != AER) {
            assert_int_equal(command.opcode, KEEP_ALIVE);
            target_answer(target->admin, &command, 0, 0);
            answered++;
        }
        command = target_command(target, target->admin);
    }
    assert_int_equal(target->events[LINK_DOWN], 0);
    target_answer(target->admin, &command, 0x19, 0);
    assert_goes_down(target, "refused Keep Alive");
}

static void a_read_that_is_cut_off_fails(void **state)
{
    struct target *target = *state;
    struct probe probe;

    bring_up(target);
    submit(target, &probe, READ, 4096);

    struct tcp_sqe command = target_command(target, target->io);

    target_send(target->io, data_header(le16toh(command.command_id),
                                        TCP_FLAG_LAST | TCP_FLAG_SUCCESS, 0, 4096));
    assert_int_equal(send(target->io, &target->identify, 4095, 0), 4095);
    target_hang_up(&target->io);
    assert_completes(target, &probe, -ENOTCONN);
    assert_goes_down(target, "closed the connection");
    target_handshake(target);
}

static void a_violation_is_reported_to_both_sides(void **state)
{
    struct target *target = *state;
    struct tcp_terminate_pdu report;
    struct probe probe;

    bring_up(target);
    submit(target, &probe, WRITE, 4096);
    target_send(target->io, r2t(le16toh(target_command(target, target->io).command_id), 0, 8192));
    target_receive(target, target->io, &report, sizeof(report));
    assert_int_equal(report.header.type, 0x02);
    assert_int_equal(le16toh(report.error), 0x04);
    assert_goes_down(target, "an R2T of 8192 bytes");
    target_hang_up(&target->io);
    assert_completes(target, &probe, -ENOTCONN);
}

/* More than the sockets hold, so that a send is stuck when the connection ends. */
static void start_stuck_writes(struct target *target, struct probe *probes, size_t count)
{
    uint16_t ids[8];

    bring_up(target);
    for (size_t i = 0; i < count; i++) {
        submit(target, &probes[i], WRITE, 4 * MIB);
        ids[i] = le16toh(target_command(target, target->io).command_id);
    }
    for (size_t i = 0; i < count; i++)
        target_send(target->io, r2t(ids[i], 0, 4 * MIB));
    target_run(target, 0.01);
}

static void writes_are_held_until_the_target_has_closed_and_quiesced(void **state)
{
    struct target *target = *state;
    struct probe probes[4];

    ((uint8_t *)&target->identify)[386] = 50; /* CQT */
    start_stuck_writes(target, probes, ARRAY_SIZE(probes));
    target_hang_up(&target->admin);
    assert_goes_down(target, "closed the connection");
    target_await_end(target, target->io);
    target_run(target, 0.1);
    assert_int_equal(probes[0].completions, 0);
    assert_false(tcp_transport_is_idle(target->transport));

    double closed_at = monotonic_now();

    target_hang_up(&target->io);
    for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
        assert_completes(target, &probes[i], -ENOTCONN);
    assert_true(probes[0].completed_at - closed_at >= 0.05);
    target_handshake(target);
    assert_true(tcp_transport_is_idle(target->transport));
}

static void writes_to_a_silent_target_are_held_until_its_timer_has_expired(void **state)
{
    struct target *target = *state;
    struct probe probe;

    target->timing.keep_alive = 0.1;
    target->timing.tick = target->timing.command = 0.01;
    bring_up(target);

    double submitted_at = monotonic_now();

    submit(target, &probe, WRITE, 512);
    assert_goes_down(target, "timed out");
    assert_completes(target, &probe, -ENOTCONN);
    assert_true(probe.completed_at - submitted_at >= 0.2);
    target_handshake(target);
}

static void reads_are_not_held(void **state)
{
    struct target *target = *state;
    struct probe probes[20];

    bring_up(target);
    for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
        submit(target, &probes[i], READ, 512);
    target_command(target, target->io);
    target_hang_up(&target->admin);
    for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
        assert_completes(target, &probes[i], -ENOTCONN);
}

static void what_fabrics_cannot_carry_is_refused(void **state)
{
    struct target *target = *state;
    struct probe probe;

    bring_up(target);
    submit(target, &probe, READ, target->channel->max_transfer + 1);
    assert_completes(target, &probe, -EINVAL);
    probe = (struct probe){.request = {.metadata_length = 8, .done = on_done}};
    target->channel->submit(target->channel, &probe.request);
    assert_completes(target, &probe, -ENOTSUP);
}

static void closing_shuts_the_controller_down(void **state)
{
    struct target *target = *state;

    target->timing.shutdown = NEVER;
    bring_up(target);
    next_admin(target, AER);
    target_close_transport(target);

    struct tcp_sqe command = next_admin(target, 0x7f);

    assert_int_equal(le64toh(command.property.value), 0x464001);
    target_answer(target->admin, &command, 0, 0);
    for (uint32_t shutdown_status = 1; shutdown_status <= 2; shutdown_status++) {
        command = next_admin(target, 0x7f);
        assert_false(target->closed);
        target_answer(target->admin, &command, 0, shutdown_status << 2 | 1);
    }
    target_await_end(target, target->io);
    assert_int_equal(target->events[LINK_DOWN], 0);
}

static void closing_does_not_wait_for_a_hung_target(void **state)
{
    struct target *target = *state;
    struct probe probes[4];

    start_stuck_writes(target, probes, ARRAY_SIZE(probes));
    target_close_transport(target);
    run_until(target, target->closed);
    for (size_t i = 0; i < ARRAY_SIZE(probes); i++)
        assert_completes(target, &probes[i], -ENOTCONN);
}

/* Submits a command, which must come on the connection `fd`, and has it fail there. */
static void assert_travels_on(struct target *target, int fd, uint8_t opcode)
{
    struct probe probe;

    submit(target, &probe, opcode, opcode == FLUSH ? 0 : 512);

    struct tcp_sqe command = target_command(target, fd);

    assert_int_equal(command.opcode, opcode);
    target_answer(fd, &command, 0x06, 0);
    assert_completes(target, &probe, 0x06);
}

static void only_reads_take_the_second_queue(void **state)
{
    struct target *target = *state;

    bring_up(target);
    assert_travels_on(target, target->reads, READ);
    assert_travels_on(target, target->io, WRITE);
    assert_travels_on(target, target->io, FLUSH);
}

static void a_second_queue_needs_both_its_halves_granted(void **state)
{
    static const uint32_t grants[] = {0, 0x00070000, 0x00000007};
    struct target *target = *state;

    target_listen(target);
    target_start(target);
    for (size_t i = 0; i < ARRAY_SIZE(grants); i++) {
        target->queues_granted = grants[i];
        target_handshake(target);
        assert_int_equal(target->queues_asked, TWO_QUEUES);
        assert_travels_on(target, target->io, READ);
    }
}

static struct tcp_sqe await_second_connect(struct target *target)
{
    target_listen(target);
    target_start(target);
    target_connect_first_queue(target);
    return target_await_connect(target, &target->reads, 2);
}

/* The link comes up on one queue without having been down, and asks for two after its next loss. */
static void assert_falls_back(struct target *target)
{
    target_await_end(target, target->io);
    target_handshake(target);
    assert_int_equal(target->queues_asked, 0);
    assert_int_equal(target->events[LINK_DOWN], 0);
    assert_travels_on(target, target->io, READ);
    target_handshake(target);
    assert_travels_on(target, target->reads, READ);
}

static void a_refused_second_connect_leaves_one_queue(void **state)
{
    struct target *target = *state;
    struct tcp_sqe connect = await_second_connect(target);

    target_answer(target->reads, &connect, 0x182, 0);
    assert_falls_back(target);
}

static void a_closed_second_connection_leaves_one_queue(void **state)
{
    struct target *target = *state;

    await_second_connect(target);
    target_hang_up(&target->reads);
    assert_falls_back(target);
}

static void an_association_ended_over_the_second_connection_leaves_one_queue(void **state)
{
    struct target *target = *state;

    await_second_connect(target);
    target_hang_up(&target->admin);
    assert_falls_back(target);
}

static void closing_while_the_second_queue_connects_is_clean(void **state)
{
    struct target *target = *state;

    await_second_connect(target);
    target_close_transport(target);
    target_await_end(target, target->reads);
    assert_int_equal(target->events[LINK_UP], 0);
}

/* Answers Keep Alives, so that no admin command can be the one that times out. */
static bool is_down_though_kept_alive(struct target *target)
{
    struct tcp_command_pdu pdu;

    if (target->link->problem)
        return true;
    while (recv(target->admin, &pdu, sizeof(pdu), MSG_DONTWAIT) == sizeof(pdu)) {
        if (pdu.sqe.opcode == KEEP_ALIVE)
            target_answer(target->admin, &pdu.sqe, 0, 0);
    }
    return false;
}

static void a_read_on_the_second_queue_times_out(void **state)
{
    struct target *target = *state;
    struct probe probe;

    target->timing.tick = 0.01;
    target->timing.command = 0.2;
    bring_up(target);
    submit(target, &probe, READ, 512);
    run_until(target, is_down_though_kept_alive(target));
    assert_contains(target->link->problem, "the I/O command 02h timed out");
    assert_completes(target, &probe, -ENOTCONN);
}

static void losing_the_first_queue_ends_the_second(void **state)
{
    struct target *target = *state;
    struct probe probe;

    bring_up(target);
    submit(target, &probe, READ, 512);
    target_command(target, target->reads);
    target_hang_up(&target->io);
    target_await_end(target, target->reads);
    assert_completes(target, &probe, -ENOTCONN);
}

static void writes_are_held_when_the_second_queue_is_lost(void **state)
{
    struct target *target = *state;
    struct probe probe;

    start_stuck_writes(target, &probe, 1);
    target_hang_up(&target->reads);
    assert_goes_down(target, "closed the connection");
    target_await_end(target, target->admin);
    target_await_end(target, target->io);
    target_run(target, 0.05);
    assert_int_equal(probe.completions, 0);
    target_hang_up(&target->io);
    assert_completes(target, &probe, -ENOTCONN);
    target_handshake(target);
    assert_travels_on(target, target->reads, READ);
}

static int two_queues_setup(void **state)
{
    int result = target_setup(state);

    ((struct target *)*state)->queues_granted = TWO_QUEUES;
    return result;
}

#define two_queues_test(name) \
    cmocka_unit_test_setup_teardown(name, two_queues_setup, target_teardown)
#define link_test(name) cmocka_unit_test_setup_teardown(name, target_setup, target_teardown)

int main(void)
{
    const struct CMUnitTest tests[] = {
        link_test(a_target_that_starts_late_is_reached),
        link_test(a_silent_port_times_out),
        link_test(closing_at_once_makes_no_connection),
        link_test(closing_in_mid_handshake_ends_the_connection),
        link_test(the_source_address_and_the_identity_are_those_of_the_settings),
        link_test(a_missing_interface_is_named),
        link_test(aers_stay_outstanding),
        link_test(unanswered_keep_alives_end_in_a_reconnect),
        link_test(a_failed_keep_alive_ends_the_association),
        link_test(a_read_that_is_cut_off_fails),
        link_test(a_violation_is_reported_to_both_sides),
        link_test(writes_are_held_until_the_target_has_closed_and_quiesced),
        link_test(writes_to_a_silent_target_are_held_until_its_timer_has_expired),
        link_test(reads_are_not_held),
        link_test(what_fabrics_cannot_carry_is_refused),
        link_test(closing_shuts_the_controller_down),
        link_test(closing_does_not_wait_for_a_hung_target),
        link_test(a_second_queue_needs_both_its_halves_granted),
        two_queues_test(only_reads_take_the_second_queue),
        two_queues_test(a_refused_second_connect_leaves_one_queue),
        two_queues_test(a_closed_second_connection_leaves_one_queue),
        two_queues_test(an_association_ended_over_the_second_connection_leaves_one_queue),
        two_queues_test(closing_while_the_second_queue_connects_is_clean),
        two_queues_test(a_read_on_the_second_queue_times_out),
        two_queues_test(losing_the_first_queue_ends_the_second),
        two_queues_test(writes_are_held_when_the_second_queue_is_lost),
        two_queues_test(closing_does_not_wait_for_a_hung_target),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
