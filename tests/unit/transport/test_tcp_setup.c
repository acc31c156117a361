/* Addresses, the host's identity, and what a controller's answers mean. */
#include "unit.h"

#include "transport/tcp/setup.h"

#include <errno.h>
#include <stdio.h>

#define NQN "nqn.2025-01.test:a"
#define UUID "00112233-4455-6677-8899-aabbccddeeff"
#define UUID_NQN "nqn.2014-08.org.nvmexpress:uuid:" UUID
#define UUID_BYTES "\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee\xff"

static void urls_are_split(void **state)
{
    static const char *const cases[][4] = {
        {"tcp://127.0.0.1:4421/" NQN, "127.0.0.1", "4421", NQN},
        {"TCP://array.test/" NQN, "array.test", "4420", NQN},
        {"tcp://[::1]/" NQN, "::1", "4420", NQN},
        {"tcp://[fe80::1%lo]:065535/a/b:c", "fe80::1%lo", "65535", "a/b:c"},
        {"tcp://a", "a", "8009", NVME_DISC_SUBSYS_NAME},
        {"tcp://a:4420/", "a", "4420", NVME_DISC_SUBSYS_NAME},
        {"tcp://a/" NVME_DISC_SUBSYS_NAME, "a", "8009", NVME_DISC_SUBSYS_NAME},
    };
    struct tcp_url url;
    struct error error;

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_int_equal(tcp_url_parse(cases[i][0], &url, &error), 0);
        assert_string_equal(url.host, cases[i][1]);
        assert_string_equal(url.port, cases[i][2]);
        assert_string_equal(url.nqn, cases[i][3]);
        assert_int_equal(url.discovery, strcmp(url.nqn, NVME_DISC_SUBSYS_NAME) == 0);
    }
}

static void malformed_urls_name_their_fault(void **state)
{
    char long_nqn[300], long_host[300];
    const char *const cases[][2] = {
        {"", "does not start with tcp://"},     {"rdma://a/" NQN, "does not start with tcp://"},
        {"tcp:///" NQN, "host is missing"},     {"tcp://[::1/" NQN, "not closed"},
        {"tcp://::1/" NQN, "needs brackets"},   {"tcp://a:/" NQN, "port must be"},
        {"tcp://a:0/" NQN, "port must be"},     {"tcp://a:+1/" NQN, "port must be"},
        {"tcp://a:65536/" NQN, "port must be"}, {"tcp://[::1]4420", "followed by"},
        {long_nqn, "at most 223 bytes"},        {long_host, "too long"},
    };
    struct tcp_url url;
    struct error error;

    (void)state;
    snprintf(long_nqn, sizeof(long_nqn), "tcp://a/%0224d", 0);
    snprintf(long_host, sizeof(long_host), "tcp://%0256d/n", 0);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_int_equal(tcp_url_parse(cases[i][0], &url, &error), -EINVAL);
        assert_contains(error.message, cases[i][1]);
    }
}

static void missing_parts_of_the_identity_are_derived(void **state)
{
    static const char fallback[] = "0123456789abcdef";
    static const char *const cases[][4] = {
        {"\xef\xbb\xbf" NQN "\r\n", UUID "\r\n", NQN, UUID_BYTES},
        {UUID_NQN, NULL, UUID_NQN, UUID_BYTES},
        {"\n", UUID, UUID_NQN, UUID_BYTES},
        {NQN, "no uuid", NQN, fallback},
        {NULL, NULL, "nqn.2014-08.org.nvmexpress:uuid:30313233-3435-3637-3839-616263646566",
         fallback},
    };
    struct tcp_host host, again;
    struct error error;

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_int_equal(
            tcp_host_derive(&host, cases[i][0], cases[i][1], (const uint8_t *)fallback, &error), 0);
        assert_string_equal(host.nqn, cases[i][2]);
        assert_memory_equal(host.id, cases[i][3], sizeof(host.id));
    }
    host = again = (struct tcp_host){0};
    assert_int_equal(tcp_host_load(&host, &error), 0);
    assert_int_equal(tcp_host_load(&again, &error), 0);
    assert_memory_equal(&host, &again, sizeof(host));
}

static void a_host_nqn_is_taken_whole_or_not_at_all(void **state)
{
    const uint8_t fallback[16] = {1};
    struct tcp_host host;
    struct error error;
    char nqn[300];

    (void)state;
    snprintf(nqn, sizeof(nqn), "nqn.%0219d\n", 0);
    assert_int_equal(tcp_host_derive(&host, nqn, NULL, fallback, &error), 0);
    assert_int_equal(strlen(host.nqn), 223);
    snprintf(nqn, sizeof(nqn), "nqn.%0220d\n", 0);
    assert_int_equal(tcp_host_derive(&host, nqn, NULL, fallback, &error), -EINVAL);
    assert_contains(error.message, "at most 223 bytes");
    assert_string_equal(host.nqn, "");
}

static void refused_connects_are_explained(void **state)
{
    static const struct {
        int status;
        uint32_t result;
        const char *words;
    } cases[] = {
        {0x4182, 0x10100, "no subsystem " NQN},
        {0x4182, 0x10200, "add " UUID_NQN},
        {0x4184, 0, "does not allow this host"},
        {0x4182, 0x00100, "status 182h"},
        {0x0181, 0, "Busy"},
        {0x4191, 0, "requires authentication"},
        {0x0006, 0, "Internal Error"},
        {0, 0x20001, "requires authentication"},
        {0, 0x40001, "requires TLS"},
    };
    const struct tcp_settings settings = {.host.nqn = UUID_NQN, .url.nqn = NQN};
    struct error error;

    (void)state;
    assert_int_equal(tcp_connect_check(&(struct request){.result = 7}, &settings, &error), 0);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct request request = {.status = cases[i].status, .result = cases[i].result};

        assert_true(tcp_connect_check(&request, &settings, &error) < 0);
        assert_contains(error.message, cases[i].words);
    }
}

/* A plain controller, with one 16-bit field of its Identify data replaced. */
static int parse_with(struct tcp_controller *controller, size_t offset, uint16_t value,
                      uint64_t capabilities, struct error *error)
{
    struct nvme_id_ctrl identify = {.subnqn = NQN, .kas = htole16(1), .ioccsz = htole32(4 + 512)};

    value = htole16(value);
    memcpy((uint8_t *)&identify + offset, &value, sizeof(value));
    return tcp_controller_parse(controller, &identify, capabilities, &(struct tcp_url){.nqn = NQN},
                                5, error);
}

static struct tcp_controller controller_with(size_t offset, uint16_t value, uint64_t capabilities)
{
    struct tcp_controller controller;
    struct error error;

    assert_int_equal(parse_with(&controller, offset, value, capabilities, &error), 0);
    return controller;
}

static void limits_come_from_identify(void **state)
{
    (void)state;
    assert_int_equal(controller_with(514, 0, 0xffff).io_depth, 128);
    assert_int_equal(controller_with(514, 0, 15).io_depth, 15);
    assert_int_equal(controller_with(514, 8, 15).io_depth, 7);
    assert_int_equal(controller_with(514, 1, 15).io_depth, 1);
    assert_int_equal(controller_with(1800, 0, 1).capsule_data, 8192);
    assert_int_equal(controller_with(1800, 1, 1).capsule_data, 0);
    assert_int_equal(controller_with(1792, 3, 1).capsule_data, 0);
    assert_int_equal(controller_with(1794, 0xffff, 1).capsule_data, MIB);
    assert_int_equal(controller_with(259, 1, 1).aer_count, 2);
    assert_int_equal(controller_with(259, 255, 1).aer_count, 4);
    assert_float_equal(controller_with(386, 1500, 1).quiesce, 1.5, 1e-6);
    assert_float_equal(controller_with(320, 10, 1).keep_alive_expiry, 10, 1e-6);
    assert_float_equal(controller_with(320, 40, 1).keep_alive_expiry, 16, 1e-6);
    assert_float_equal(controller_with(320, 0xffff, 1).keep_alive_expiry, 120, 1e-6);
    assert_float_equal(controller_with(96, 1 << 6, 1).keep_alive_expiry, 15, 1e-6);
    assert_int_equal(tcp_enabling_configuration(UINT64_C(1) << 37), 0x460001);
    assert_int_equal(tcp_enabling_configuration(UINT64_C(1) << 43 | UINT64_C(1) << 48), 0x4600e1);
}

static void unusable_controllers_are_refused(void **state)
{
    static const struct {
        size_t offset;
        uint16_t value, capabilities;
        const char *words;
    } cases[] = {
        {111, 2, 1, "discovery controller"},   {111, 3, 1, "administrative controller"},
        {768, 'x', 1, "another subsystem, x"}, {320, 0, 1, "no keep-alive"},
        {0, 0, 0, "room for no command"},
    };
    struct tcp_controller controller;
    struct error error;

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_true(parse_with(&controller, cases[i].offset, cases[i].value, cases[i].capabilities,
                               &error) < 0);
        assert_contains(error.message, cases[i].words);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(urls_are_split),
        cmocka_unit_test(malformed_urls_name_their_fault),
        cmocka_unit_test(missing_parts_of_the_identity_are_derived),
        cmocka_unit_test(a_host_nqn_is_taken_whole_or_not_at_all),
        cmocka_unit_test(refused_connects_are_explained),
        cmocka_unit_test(limits_come_from_identify),
        cmocka_unit_test(unusable_controllers_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
