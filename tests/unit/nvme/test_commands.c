/* Expected dwords and bytes are worked out by hand from the figures of the specifications. */
#include "reachd/nvme/admin.h"
#include "reachd/nvme/allocation.h"
#include "reachd/nvme/io.h"
#include "unit.h"

#define LBA UINT64_C(0x1122334455667788)

/* Opcode, NSID, then dwords 10 to 15. */
#define assert_command(command, ...)                                                \
    do {                                                                            \
        struct nvme_command c = (command);                                          \
        uint32_t actual[10] = {c.opcode, c.nsid,  c.cdw10, c.cdw11, c.cdw12,        \
                               c.cdw13,  c.cdw14, c.cdw15, c.cdw2,  c.cdw3};        \
        assert_memory_equal(actual, ((uint32_t[10]){__VA_ARGS__}), sizeof(actual)); \
    } while (0)

static void test_io(void **state)
{
    (void)state;
    assert_command(command_read(7, LBA, 1), 0x02, 7, 0x55667788, 0x11223344, 0);
    assert_command(command_write(7, 5, 65536), 0x01, 7, 5, 0, 0xffff);
    assert_command(command_write_zeroes(7, 5, 8, false), 0x08, 7, 5, 0, 7);
    assert_command(command_write_zeroes(7, 5, 8, true), 0x08, 7, 5, 0, 0x02000007);
    assert_command(command_flush(7), 0x00, 7);
    assert_command(command_copy(7, LBA, 1, 0), 0x19, 7, 0x55667788, 0x11223344, 0);
    assert_command(command_copy(7, 5, 256, 3), 0x19, 7, 5, 0, 0x3ff);
}

static void test_copy_sources(void **state)
{
    static const uint8_t expected[2][40] = {
        {[8] = 0x88, 0x77, 0x66, 0x55, 0x44, 0x33, 0x22, 0x11, 0xff, 0x01},
        {4, 3, 2, 1, [8] = 0x88, 0x77, 0x66, 0x55, 0x44, 0x33, 0x22, 0x11, 0xff, 0x01, [23] = 0x80},
    };
    static const size_t sizes[] = {32, 40, 32, 40};
    struct copy_source source = {0x01020304, LBA, 512, true};
    uint8_t entry[41];

    (void)state;
    for (uint8_t format = 0; format < 4; format++) {
        memset(entry, 0xee, sizeof(entry));
        copy_source_encode(entry, format, &source);
        assert_int_equal(copy_source_size(format), sizes[format]);
        assert_memory_equal(entry, expected[format / 2], sizes[format]);
        assert_int_equal(entry[sizes[format]], 0xee);
    }
    source.fast_copy_only = false;
    copy_source_encode(entry, 2, &source);
    assert_int_equal(entry[23], 0);
}

static void test_admin(void **state)
{
    const struct log_request header = {
        .id = LOG_GROUPS, .length = 16, .without_members = true, .retain_notice = true};
    const struct log_request indexed = {
        .id = LOG_ASSOCIATIONS, .length = 1 << 20, .offset = 3, .by_index = true};

    (void)state;
    assert_command(command_get_log(&header), 0x02, 0, 0x0003811a);
    assert_command(command_get_log(&indexed), 0x02, 0, 0xffff001b, 3, 3, 0, 0x00800000);
    assert_command(command_identify(3, 7), 0x06, 7, 3);
    assert_command(command_get_feature(0x16), 0x0a, 0, 0x16);
    assert_command(command_set_feature(0x0b, NOTIFY_GROUPS), 0x09, 0, 0x0b, 0x40000);
    assert_command(command_get_allocation(7, LBA, 65535), 0x86, 7, 0x55667788, 0x11223344, 1023,
                   0x0200ffff);
    assert_command(command_get_allocation(7, 5, 65537), 0x86, 7, 5, 0, 1023, 0x02000000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_io),
        cmocka_unit_test(test_copy_sources),
        cmocka_unit_test(test_admin),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
