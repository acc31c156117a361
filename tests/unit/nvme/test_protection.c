#include "reachd/nvme/protection.h"
#include "unit.h"

static const struct block_format type1 = {
    .block_size = 512, .metadata_size = 16, .protection_type = 1};

static void type_1_checks_guard_and_reference_tag(void **state)
{
    struct block_format wide = type1, type3 = type1;
    struct nvme_command command = {.cdw12 = 7};

    (void)state;
    protection_request_checks(&command, &type1, 0x1122334455);
    assert_int_equal(command.cdw12, 0x14000007);
    assert_int_equal(command.cdw14, 0x22334455);
    assert_int_equal(command.cdw3, 0);

    wide.guard = GUARD_64;
    protection_request_checks(&command, &wide, 0x99aa1122334455);
    assert_int_equal(command.cdw3, 0xaa11);

    type3.protection_type = 3;
    command = (struct nvme_command){0};
    protection_request_checks(&command, &type3, 5);
    assert_int_equal(command.cdw12, 0x10000000);
    assert_int_equal(command.cdw14, 0);
}

static void tags_move_in_separate_metadata_unless_checking_is_off(void **state)
{
    uint8_t buffer[2 * 528] = {0};

    (void)state;
    memcpy(buffer + 1024 + 8, (uint8_t[]){0xab, 0xcd, 0x12, 0x34, 0, 0, 1, 0}, 8);
    memcpy(buffer + 1040 + 8, (uint8_t[]){0, 0, 0xff, 0xff, 0, 0, 1, 1}, 8);
    protection_move_tags(&type1, buffer, 2, 0x100, 0x701020304);
    assert_memory_equal(buffer + 1032, ((uint8_t[]){0xab, 0xcd, 0x12, 0x34, 1, 2, 3, 4}), 8);
    assert_memory_equal(buffer + 1048, ((uint8_t[]){0, 0, 0xff, 0xff, 0, 0, 1, 1}), 8);
}

static void wide_tags_move_in_inline_metadata(void **state)
{
    struct block_format format = {.block_size = 512,
                                  .metadata_size = 64,
                                  .metadata_inline = true,
                                  .protection_type = 1,
                                  .protection_first = true,
                                  .guard = GUARD_64};
    uint8_t buffer[2 * 576] = {0};

    (void)state;
    buffer[576 + 512 + 15] = 1;
    protection_move_tags(&format, buffer, 2, 0, 0x0102030405ff);
    assert_memory_equal(buffer + 512 + 10, ((uint8_t[]){1, 2, 3, 4, 5, 0xff}), 6);
    assert_memory_equal(buffer + 576 + 512 + 10, ((uint8_t[]){1, 2, 3, 4, 6, 0}), 6);
}

static void differences_are_given_in_data_bytes(void **state)
{
    struct block_format inline_format = type1, plain = {.block_size = 512};
    uint8_t a[2 * 528] = {0}, b[2 * 528] = {0};

    (void)state;
    inline_format.metadata_inline = true;
    assert_int_equal(format_first_difference(&type1, a, b, 1024), 1024);
    b[1050] = 1;
    assert_int_equal(format_first_difference(&plain, a, b, 1024), 1024);
    assert_int_equal(format_first_difference(&type1, a, b, 1024), 512);
    b[600] = 1;
    assert_int_equal(format_first_difference(&plain, a, b, 1024), 600);
    assert_int_equal(format_first_difference(&type1, a, b, 1024), 600);
    assert_int_equal(format_first_difference(&inline_format, a, b, 1024), 584);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(type_1_checks_guard_and_reference_tag),
        cmocka_unit_test(tags_move_in_separate_metadata_unless_checking_is_off),
        cmocka_unit_test(wide_tags_move_in_inline_metadata),
        cmocka_unit_test(differences_are_given_in_data_bytes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
