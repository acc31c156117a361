#include "unit.h"

#include "reachd/transport/hints.h"
#include "transport/kernel/node.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

static void expect_hint(struct hint hint, enum hint_kind kind, const char *device, uint32_t notice)
{
    assert_int_equal(hint.kind, kind);
    assert_int_equal(hint.notice, notice);
    if (kind != HINT_NONE)
        assert_string_equal(hint.device, device);
}

static void test_the_log_yields_notices_and_resets(void **state)
{
    (void)state;
    expect_hint(kmsg_parse("4,812,9100,-;nvme nvme12: async event result 001b0802\n"
                           " SUBSYSTEM=nvme\n DEVICE=c246:12\n"),
                HINT_NOTICE, "nvme12", 0x001b0802);
    expect_hint(kmsg_parse("6,1,2,-,caller=T8;nvme nvme0: rescanning namespaces.\n"), HINT_NOTICE,
                "nvme0", 0x00040002);
    expect_hint(kmsg_parse("6,1,2,-;nvme nvme0: 2/0/0 default/read/poll queues\n"), HINT_RESETTING,
                "nvme0", 0);
    expect_hint(kmsg_parse("6,1,2,-;nvme nvme3: mapped 16/0/0 default/read/poll queues.\n"),
                HINT_RESETTING, "nvme3", 0);
    expect_hint(kmsg_parse("4,1,2,-;nvme nvme0: starting error recovery\n"), HINT_TROUBLE, "nvme0",
                0);
}

static void test_only_the_drivers_own_words_count(void **state)
{
    static const char *const others[] = {
        "12,1,2,-;nvme nvme0: async event result 001b0802\n", /* written by a process */
        "4,1,2,-;usb 1-1: Product: nvme nvme0: async event result 001b0802\n",
        "4,1,2,-;nvme nvme0n1: async event result 001b0802\n",
        "4,1,2,-;nvme 0000:00:04.0: enabling device\n",
        "4,1,2,-;nvme nvme00000000000000000000000000000000000000000000000000000001: x\n",
        "4,1,2,-;nvme nvme",
        ";nvme nvme0: async event result 001b0802\n",
        "4,1,2,-",
        "",
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(others); i++)
        expect_hint(kmsg_parse(others[i]), HINT_NONE, NULL, 0);
    expect_hint(kmsg_parse("6,1,2,-;nvme nvme0: new ctrl: NQN \"async event result 001b0802\"\n"),
                HINT_TROUBLE, "nvme0", 0);
}

/* The parts of `text` are set apart by '|'. */
static struct hint parse_uevent(const char *text)
{
    size_t length = strlen(text);
    char *message = xstrdup(text);

    for (size_t i = 0; i < length; i++) {
        if (message[i] == '|')
            message[i] = '\0';
    }

    struct hint hint = uevent_parse(message, length);

    free(message);
    return hint;
}

#define PCI "DEVPATH=/devices/pci0000:00/0000:00:04.0/nvme/nvme1"
#define SHARED "DEVPATH=/devices/virtual/nvme-subsystem/nvme-subsys2"

static void test_uevents_name_a_controller_or_a_subsystem(void **state)
{
    (void)state;
    expect_hint(parse_uevent("add@/x|ACTION=add|" PCI "|SUBSYSTEM=nvme"), HINT_CONTROLLER, "nvme1",
                0);
    expect_hint(parse_uevent(PCI "|SUBSYSTEM=nvme|NVME_EVENT=connected|"), HINT_CONNECTED, "nvme1",
                0);
    expect_hint(parse_uevent(PCI "|SUBSYSTEM=nvme|NVME_AEN=0x1a0702"), HINT_NOTICE, "nvme1",
                0x1a0702);
    expect_hint(parse_uevent(PCI "/nvme0n3|SUBSYSTEM=block|DEVTYPE=disk|RESIZE=1"), HINT_NOTICE,
                "nvme1", 0x00040002);
    expect_hint(parse_uevent(SHARED "/ng2n1|SUBSYSTEM=nvme-generic"), HINT_NOTICE, "nvme-subsys2",
                0x00040002);
}

static void test_other_uevents_are_ignored(void **state)
{
    static const char *const others[] = {
        (SHARED "/nvme2n1/nvme2n1p1|SUBSYSTEM=block|DEVTYPE=partition"),
        "DEVPATH=/devices/virtual/block/loop0|SUBSYSTEM=block|DEVTYPE=disk",
        (SHARED "|SUBSYSTEM=nvme-subsystem"),
        (PCI "/hwmon0|SUBSYSTEM=hwmon"),
        (PCI "0000000000000000000000000000000000000000000000000000|SUBSYSTEM=nvme"),
        "DEVPATH=/|SUBSYSTEM=nvme-generic",
        "SUBSYSTEM=nvme|DEVPATH",
        "",
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(others); i++)
        expect_hint(parse_uevent(others[i]), HINT_NONE, NULL, 0);
}

static void test_a_transfer_fits_the_queue_from_any_offset(void **state)
{
    (void)state;
    assert_int_equal(transfer_limit(512, 127, 4096), 504 * KIB);
    assert_int_equal(transfer_limit(512, 128, 4096), 508 * KIB);
    assert_int_equal(transfer_limit(128, 33, 4096), 128 * KIB);
    assert_int_equal(transfer_limit(512, 128, 65536), 512 * KIB);
    assert_int_equal(transfer_limit(2147483647, 65535, 4096), 1020 * KIB);
    assert_int_equal(transfer_limit(0, 0, 4096), 0);
}

static void test_addresses_become_urls(void **state)
{
    char *four = url_from_address("traddr=192.0.2.7,trsvcid=4420,src_addr=192.0.2.1", "nqn.a:b");
    char *six = url_from_address("traddr=2001:db8::1,trsvcid=8009", "nqn.a:b");

    (void)state;
    assert_string_equal(four, "tcp://192.0.2.7:4420/nqn.a:b");
    assert_string_equal(six, "tcp://[2001:db8::1]:8009/nqn.a:b");
    assert_null(url_from_address("0000:00:04.0", "nqn.a:b"));
    free(four);
    free(six);
}

static void test_losses_of_the_path_are_told_from_answers(void **state)
{
    (void)state;
    assert_int_equal(path_news_of(-EINTR), PATH_LOST);
    assert_int_equal(path_news_of(0x370), PATH_LOST);
    assert_int_equal(path_news_of(0x4371), PATH_LOST);
    assert_int_equal(path_news_of(-ENODEV), PATH_ABSENT);
    assert_int_equal(path_news_of(0x302), PATH_ANA);
    assert_int_equal(path_news_of(0), PATH_FINE);
    assert_int_equal(path_news_of(-EACCES), PATH_FINE);
    assert_int_equal(path_news_of(0x4281), PATH_FINE);
    assert_int_equal(path_news_of(0x360), PATH_FINE);
}

struct bench {
    struct nodes nodes;
    struct request request;
    int fd;
    bool done, open_when_done;
};

static void on_done(struct request *request)
{
    struct bench *bench = container_of(request, struct bench, request);

    bench->done = true;
    bench->open_when_done = fcntl(bench->fd, F_GETFD) >= 0;
}

static void on_closed(struct nodes *nodes)
{
    ev_break(loop_ev(nodes->loop), EVBREAK_ALL);
}

static void test_a_shared_node_closes_after_its_last_user_and_command(void **state)
{
    struct bench bench = {.nodes.closed = on_closed, .request.done = on_done};
    struct error error;
    int ends[2];

    (void)state;
    assert_int_equal(loop_open(&bench.nodes.loop, &error), 0);
    assert_int_equal(pipe(ends), 0);
    bench.fd = ends[0];

    struct node *node = node_acquire(&bench.nodes, NODE_MULTIPATH, 77, ends[0]);

    assert_ptr_equal(node_acquire(&bench.nodes, NODE_MULTIPATH, 77, ends[1]), node);
    assert_int_equal(fcntl(ends[1], F_GETFD), -1);
    node_release(node);
    node->channel.submit(&node->channel, &bench.request);
    node_release(node);
    assert_false(bench.done);
    ev_run(loop_ev(bench.nodes.loop), 0);
    assert_true(bench.open_when_done);
    assert_true(bench.request.status < 0);
    assert_int_equal(fcntl(ends[0], F_GETFD), -1);
    assert_int_equal(bench.nodes.count, 0);
    loop_close(bench.nodes.loop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_the_log_yields_notices_and_resets),
        cmocka_unit_test(test_only_the_drivers_own_words_count),
        cmocka_unit_test(test_uevents_name_a_controller_or_a_subsystem),
        cmocka_unit_test(test_other_uevents_are_ignored),
        cmocka_unit_test(test_a_transfer_fits_the_queue_from_any_offset),
        cmocka_unit_test(test_addresses_become_urls),
        cmocka_unit_test(test_losses_of_the_path_are_told_from_answers),
        cmocka_unit_test(test_a_shared_node_closes_after_its_last_user_and_command),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
