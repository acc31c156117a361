/* The Varlink server with small limits, and a handler that only collects the calls. */
#include "unit.h"

#include "control/varlink.h"

#include <sys/socket.h>
#include <unistd.h>

#define DEADLINE_SECONDS 60
#define MAX_CALLS 16
#define CALL "{\"method\":\"a.B\",\"more\":true}"

static const struct server_limits limits = {.connections = 3,
                                            .all_connections = 3,
                                            .calls = 3,
                                            .descriptors = 4,
                                            .unread = 4096,
                                            .half_sent_seconds = DEADLINE_SECONDS};

struct rig {
    struct loop *loop;
    struct server *server;
    struct sockaddr_un address;
    socklen_t address_size;
    struct call *calls[MAX_CALLS]; /* NULL once ended */
    size_t count, started;
    bool taking_turns, closed;
};

#define run_until(rig, condition)                                           \
    for (double end_ = monotonic_now() + DEADLINE_SECONDS; !(condition);) { \
        assert_true(monotonic_now() < end_);                                \
        ev_run(loop_ev((rig)->loop), EVRUN_NOWAIT);                         \
    }

/* Gives what must not happen the chance to. */
static void settle(struct rig *rig)
{
    for (int i = 0; i < 20; i++)
        ev_run(loop_ev(rig->loop), EVRUN_NOWAIT);
}

static void on_start(struct call *call)
{
    ((struct rig *)call->state)->started++;
}

static void collect(void *context, struct call *call)
{
    struct rig *rig = context;

    assert_true(rig->count < MAX_CALLS);
    rig->calls[rig->count++] = call;
    call->state = rig;
    if (rig->taking_turns)
        call_take_turn(call, on_start);
}

static void answer(struct rig *rig, size_t index)
{
    call_reply(rig->calls[index], object_with("index", json_object_new_uint64(index)));
    rig->calls[index] = NULL;
}

/* The socket has an abstract name that the kernel picks. */
static void rig_open(struct rig *rig, const struct server_limits *chosen)
{
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    struct error error;

    *rig = (struct rig){.address.sun_family = AF_UNIX, .address_size = sizeof(rig->address)};
    assert_int_equal(bind(listener, (struct sockaddr *)&rig->address, sizeof(sa_family_t)), 0);
    assert_int_equal(getsockname(listener, (struct sockaddr *)&rig->address, &rig->address_size),
                     0);
    assert_int_equal(listen(listener, 8), 0);
    assert_int_equal(loop_open(&rig->loop, &error), 0);
    rig->server = server_open(rig->loop, listener, chosen, collect, rig);
}

static void on_closed(void *context)
{
    ((struct rig *)context)->closed = true;
}

/* Calls that are in progress outlast their connections, and the server waits for them. */
static void rig_close(struct rig *rig)
{
    server_close(rig->server, on_closed, rig);
    for (size_t i = 0; i < rig->count; i++) {
        if (!rig->calls[i])
            continue;
        settle(rig);
        assert_false(rig->closed);
        answer(rig, i);
    }
    run_until(rig, rig->closed);
    loop_close(rig->loop);
}

static int dial(struct rig *rig)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);

    assert_int_equal(connect(fd, (struct sockaddr *)&rig->address, rig->address_size), 0);
    return fd;
}

/* With `count` copies of standard error. */
static void send_part(int fd, const char *bytes, size_t size, size_t count)
{
    int fds[] = {STDERR_FILENO, STDERR_FILENO, STDERR_FILENO};
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(fds))] = {0};
    struct cmsghdr header = {CMSG_LEN(count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    struct iovec part = {(char *)bytes, size};
    struct msghdr message = {.msg_iov = &part,
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = count ? header.cmsg_len : 0};

    memcpy(control, &header, sizeof(header));
    memcpy(control + CMSG_LEN(0), fds, sizeof(fds));
    assert_int_equal(sendmsg(fd, &message, 0), size);
}

static void send_calls(int fd, size_t count)
{
    while (count--)
        send_part(fd, CALL, sizeof(CALL), 0);
}

static void expect_reply(struct rig *rig, int fd, const char *part)
{
    char text[1024];
    size_t length = 0;

    do {
        assert_true(length < sizeof(text));
        run_until(rig, read(fd, &text[length], 1) == 1);
    } while (text[length++]);
    assert_contains(text, part);
}

static void expect_hang_up(struct rig *rig, int fd)
{
    char bytes[4096];

    run_until(rig, read(fd, bytes, sizeof(bytes)) == 0);
    close(fd);
}

static void calls_overlap_within_the_bound_and_answer_in_order(void **state)
{
    struct rig rig;
    char byte;

    (void)state;
    rig_open(&rig, &limits);

    int fd = dial(&rig);
    send_calls(fd, 5);
    run_until(&rig, rig.count == 3);
    answer(&rig, 2);
    call_continue(rig.calls[1], json_object_new_object());
    settle(&rig);
    assert_int_equal(rig.count, 3);
    assert_int_equal(read(fd, &byte, 1), -1);

    answer(&rig, 1);
    answer(&rig, 0);
    expect_reply(&rig, fd, "\"index\":0");
    expect_reply(&rig, fd, "\"continues\":true");
    expect_reply(&rig, fd, "\"index\":1");
    expect_reply(&rig, fd, "\"index\":2");
    run_until(&rig, rig.count == 5);
    close(fd);
    rig_close(&rig);
}

static void descriptors_stay_with_a_call_that_comes_in_parts(void **state)
{
    struct rig rig;

    (void)state;
    rig_open(&rig, &limits);

    int fd = dial(&rig);
    send_calls(fd, 1);
    send_part(fd, CALL, 5, 1);
    send_part(fd, &CALL[5], sizeof(CALL) - 5, 0);
    send_part(fd, CALL, sizeof(CALL), 2);
    run_until(&rig, rig.count == 3);
    for (size_t i = 0; i < 3; i++)
        assert_int_equal(rig.calls[i]->passed.count, i);

    int other = dial(&rig);
    send_part(other, CALL, sizeof(CALL), 2);
    expect_reply(&rig, other, "at most 4 descriptors");
    expect_hang_up(&rig, other);
    close(fd);
    rig_close(&rig);
}

static void a_half_sent_message_times_out(void **state)
{
    struct server_limits hasty = limits;
    struct rig rig;

    (void)state;
    hasty.half_sent_seconds = 0.01;
    rig_open(&rig, &hasty);

    int idle = dial(&rig), fd = dial(&rig);
    send_part(fd, CALL, 5, 0);
    expect_reply(&rig, fd, "BadMessage");
    expect_hang_up(&rig, fd);
    send_calls(idle, 1);
    run_until(&rig, rig.count == 1);
    close(idle);
    rig_close(&rig);
}

static void a_connection_that_reads_nothing_is_cut_off(void **state)
{
    struct rig rig;

    (void)state;
    rig_open(&rig, &limits);

    int fd = dial(&rig);
    send_calls(fd, 1);
    run_until(&rig, rig.count == 1);
    assert_false(call_has_unread(rig.calls[0]));
    while (!call_is_backed_up(rig.calls[0]))
        call_continue(rig.calls[0], json_object_new_object());
    assert_true(call_has_unread(rig.calls[0]));
    for (size_t i = 0; i < limits.unread; i++)
        call_continue(rig.calls[0], json_object_new_object());
    expect_hang_up(&rig, fd);
    rig_close(&rig);
}

/* In replies of 64 bytes, which stay with the server until its loop runs. */
static void pile_up(struct call *call, size_t bytes)
{
    for (size_t i = 0; i < bytes / 64; i++)
        call_continue(call, object_with("text", text_value("twenty letters long.")));
}

static void a_users_connections_share_eight_times_the_limit_of_unread_replies(void **state)
{
    struct server_limits roomy = limits;
    struct rig rig;
    int fds[10];

    (void)state;
    roomy.connections = roomy.all_connections = ARRAY_SIZE(fds);
    rig_open(&rig, &roomy);
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++) {
        fds[i] = dial(&rig);
        send_calls(fds[i], 1);
        run_until(&rig, rig.count == i + 1);
    }
    for (size_t i = 0; i < 8; i++)
        pile_up(rig.calls[i], limits.unread - 128);
    assert_false(call_is_backed_up(rig.calls[0]));

    pile_up(rig.calls[8], limits.unread / 2);
    pile_up(rig.calls[9], 64);
    assert_true(call_is_backed_up(rig.calls[0]));
    assert_true(call_is_backed_up(rig.calls[8]));
    assert_false(call_is_backed_up(rig.calls[9]));
    run_until(&rig, !call_is_backed_up(rig.calls[8]));
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
        close(fds[i]);
    rig_close(&rig);
}

static void heavy_calls_of_one_user_take_turns(void **state)
{
    struct rig rig;

    (void)state;
    rig_open(&rig, &limits);
    rig.taking_turns = true;

    int first = dial(&rig), second = dial(&rig);
    send_calls(first, 2);
    run_until(&rig, rig.started == 1);
    send_calls(second, 1);
    run_until(&rig, rig.count == 2);
    settle(&rig);
    assert_int_equal(rig.count, 2);
    assert_int_equal(rig.started, 1);

    answer(&rig, 0);
    run_until(&rig, rig.count == 3 && rig.started == 2);
    answer(&rig, 1);
    run_until(&rig, rig.started == 3);
    close(first);
    close(second);
    rig_close(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calls_overlap_within_the_bound_and_answer_in_order),
        cmocka_unit_test(descriptors_stay_with_a_call_that_comes_in_parts),
        cmocka_unit_test(a_half_sent_message_times_out),
        cmocka_unit_test(a_connection_that_reads_nothing_is_cut_off),
        cmocka_unit_test(a_users_connections_share_eight_times_the_limit_of_unread_replies),
        cmocka_unit_test(heavy_calls_of_one_user_take_turns),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
