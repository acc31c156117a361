/* Offsets are those of the specifications, so that libnvme's structures are checked too. */
#include "reachd/nvme/identify.h"
#include "unit.h"

#include <errno.h>

static void test_controller(void **state)
{
    static const uint8_t data[IDENTIFY_SIZE] = {
        0x36,      0x1b,      0xf4,         0x1a,       'a',
        'b',       ' ',       ' ',          [24] = 'M', [76] = 0x0a,
        7,         5,         [93] = 1,     2,          [134] = 1,
        [257] = 2, [348] = 3, [520] = 0x08, 0x05,       [534] = 0x0d,
        [540] = 10};
    static const uint8_t nvm[IDENTIFY_SIZE] = {[1] = 9, [18] = 1};
    struct controller_info info;
    char wwid[WWID_SIZE];

    (void)state;
    identify_parse_controller(data, &info);
    assert_string_equal(info.nqn, "nqn.2014.08.org.nvmexpress:1b361af4ab                  M");
    assert_int_equal(info.id, 5);
    assert_int_equal(info.max_transfer, 512 << 10);
    assert_int_equal(info.max_zero_bytes, 512 << 10);
    assert_int_equal(info.notices, 0x60100);
    assert_int_equal(info.copy_formats, 0x0d);
    assert_int_equal(info.ana_log_size, 16 + 3 * 32 + 10 * 4);
    assert_true(info.has_copy && info.all_copies_fast && info.reports_reachability);
    assert_false(info.reports_allocation);

    identify_parse_nvm_controller(nvm, &info);
    assert_int_equal(info.max_zero_bytes, 2 << 20);
    assert_true(info.reports_allocation);
    wwid_invent(wwid, &info, 30);
    assert_string_equal(wwid, "nvme.1b36-6162-4d-0000001e");
}

static void test_fields_that_are_full(void **state)
{
    uint8_t data[IDENTIFY_SIZE];
    struct controller_info info;
    char wwid[WWID_SIZE];

    (void)state;
    memset(data, 0xff, sizeof(data));
    identify_parse_controller(data, &info);
    assert_int_equal(strlen(info.nqn), 256);
    assert_int_equal(info.max_transfer, UINT32_MAX);
    wwid_invent(wwid, &info, 1);
    assert_int_equal(strlen(wwid), 10 + 40 + 1 + 80 + 9);
}

static void test_namespace(void **state)
{
    /* Format 17 of 18: 4096 bytes and 16 of inline metadata, with type 2 protection first. */
    uint8_t data[IDENTIFY_SIZE] = {
        [4] = 1,  [25] = 17, 0x31,       [29] = 0x0a, 1,          [33] = 1, [74] = 128,
        [76] = 0, 1,         [80] = 255, [99] = 1,    [196] = 16, 0,        12};
    static const uint8_t nvm[IDENTIFY_SIZE] = {[80] = 5, 1};
    const struct block_format format = {0, 4096, 16, true, 2, true, GUARD_64, 5};
    struct namespace_info info = {0};

    (void)state;
    assert_int_equal(identify_parse_namespace(data, &info), 0);
    identify_parse_nvm_namespace(nvm, &info);
    assert_true(block_format_equal(&info.format, &format));
    assert_int_equal(info.blocks, UINT64_C(1) << 32);
    assert_memory_equal(&info.limits, (&(struct copy_limits){128, 256, 256}), sizeof(info.limits));
    assert_true(info.shared && info.write_protected && info.unallocated_reads_zero);

    /* A size past 2^63 bytes, a block of 256, and a format that is not listed. */
    static const struct {
        size_t at;
        uint8_t value;
    } defects[] = {{6, 8}, {198, 8}, {25, 16}};
    for (size_t i = 0; i < 3; i++) {
        uint8_t before = data[defects[i].at];

        data[defects[i].at] = defects[i].value;
        info = (struct namespace_info){0};
        assert_int_equal(identify_parse_namespace(data, &info), 0);
        assert_int_equal(info.format.block_size + info.blocks, 0);
        data[defects[i].at] = before;
    }
    data[4] = 0;
    assert_int_equal(identify_parse_namespace(data, &info), -ENOENT);
}

static void test_retry_delays_zeroing_and_preferred_writes(void **state)
{
    static const uint8_t controller[IDENTIFY_SIZE] = {[128] = 3, [131] = 1, 0xff, 0xff};
    uint8_t data[IDENTIFY_SIZE] = {1, [64] = 31, [66] = 7, [72] = 0xff, 0xff};
    struct controller_info identity;
    struct namespace_info info = {0};

    (void)state;
    identify_parse_controller(controller, &identity);
    assert_memory_equal(identity.retry_delays_ms, ((uint32_t[]){300, 25600, 6553500}), 12);
    for (uint8_t dlfeat = 0; dlfeat < 16; dlfeat++) {
        data[33] = dlfeat;
        assert_int_equal(identify_parse_namespace(data, &info), 0);
        assert_int_equal(info.zeroing_deallocates, dlfeat == 9);
    }
    assert_int_equal(info.write_preference.granularity, 0);
    data[24] = 0x10;
    assert_int_equal(identify_parse_namespace(data, &info), 0);
    assert_memory_equal(&info.write_preference, ((uint32_t[]){32, 8, 65536}), 12);
}

static void test_ids(void **state)
{
    /* An unknown type, a UUID and a command set; the other two come from Identify Namespace. */
    uint8_t descriptors[IDENTIFY_SIZE] = {
        9, 1, [5] = 3, 16, [9] = 0xab, [24] = 0xcd, 4, 1, [29] = 2};
    static const uint8_t data[IDENTIFY_SIZE] = {1, [104] = 0x11, [127] = 0x22};
    struct namespace_info info = {0};
    char wwids[3][WWID_SIZE];

    (void)state;
    assert_int_equal(namespace_ids_spell(&info.ids, wwids), 0);
    assert_int_equal(identify_parse_descriptors(descriptors, &info), 0);
    assert_int_equal(identify_parse_namespace(data, &info), 0);
    assert_int_equal(info.format.command_set, 2);
    assert_int_equal(namespace_ids_spell(&info.ids, wwids), 3);
    assert_string_equal(wwids[0], "uuid.ab000000-0000-0000-0000-0000000000cd");
    assert_string_equal(wwids[1], "eui.11000000000000000000000000000000");
    assert_string_equal(wwids[2], "eui.0000000000000022");

    descriptors[6] = 17;
    assert_int_equal(identify_parse_descriptors(descriptors, &info), -EBADMSG);
    memset(descriptors, 0xff, sizeof(descriptors));
    assert_int_equal(identify_parse_descriptors(descriptors, &info), -EBADMSG);
}

static void test_list(void **state)
{
    uint8_t data[IDENTIFY_SIZE] = {3, [4] = 0, 1};
    uint32_t nsids[IDENTIFY_LIST_ENTRIES];

    (void)state;
    assert_int_equal(identify_parse_list(data, 2, nsids), 2);
    assert_int_equal(nsids[1], 256);
    assert_int_equal(identify_parse_list(data, 3, nsids), -EBADMSG);
    data[8] = 4;
    assert_int_equal(identify_parse_list(data, 0, nsids), -EBADMSG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_controller),
        cmocka_unit_test(test_fields_that_are_full),
        cmocka_unit_test(test_namespace),
        cmocka_unit_test(test_ids),
        cmocka_unit_test(test_list),
        cmocka_unit_test(test_retry_delays_zeroing_and_preferred_writes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
