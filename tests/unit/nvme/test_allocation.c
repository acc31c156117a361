#include "reachd/nvme/allocation.h"
#include "unit.h"

#include <errno.h>

/* A complete list of blocks 10 to 14 and 100 to 199. */
static const uint8_t sample[ALLOCATION_REPLY_SIZE] = {
    2, [4] = 2, [8] = 10, [16] = 4, [21] = 2, [24] = 100, [32] = 99, [37] = 2};

static struct allocation allocation;

static int parse_with(size_t at, uint8_t value, uint64_t lba, uint64_t blocks)
{
    uint8_t reply[ALLOCATION_REPLY_SIZE];

    memcpy(reply, sample, sizeof(reply));
    reply[at] = value;
    return allocation_parse(reply, lba, blocks, &allocation);
}

static void test_extents_are_cut_to_the_question(void **state)
{
    (void)state;
    assert_int_equal(allocation_parse(sample, 12, 138, &allocation), 0);
    assert_int_equal(allocation.end, 150);
    assert_int_equal(allocation.count, 2);
    assert_memory_equal(allocation.extents, ((struct lba_extent[]){{12, 3}, {100, 50}}), 32);
    assert_int_equal(allocation_parse(sample, 0, 100, &allocation), 0);
    assert_int_equal(allocation.count, 1);
}

static void test_only_a_complete_list_speaks_of_what_follows_it(void **state)
{
    (void)state;
    for (uint8_t condition = 0; condition <= 2; condition++) {
        assert_int_equal(parse_with(4, condition, 0, 1000), 0);
        assert_int_equal(allocation.end, condition == 2 ? 1000 : 200);
    }
    assert_int_equal(parse_with(0, 0, 0, 1000), 0);
    assert_int_equal(allocation.count, 0);
}

static void test_nonsense_is_refused(void **state)
{
    uint8_t reply[ALLOCATION_REPLY_SIZE] = {0};

    (void)state;
    assert_int_equal(allocation_parse(reply, 0, 1000, &allocation), -EBADMSG);
    assert_int_equal(parse_with(1, 1, 0, 1000), -EBADMSG);   /* more entries than fit */
    assert_int_equal(parse_with(0, 3, 0, 1000), -EBADMSG);   /* more than it has */
    assert_int_equal(parse_with(4, 3, 0, 1000), -EBADMSG);   /* a reserved condition */
    assert_int_equal(parse_with(24, 14, 0, 1000), -EBADMSG); /* an overlap */
    assert_int_equal(parse_with(21, 1, 0, 1000), -EBADMSG);  /* bad blocks, not allocated ones */
    assert_int_equal(allocation_parse(sample, 15, 1000, &allocation), -EBADMSG);

    memcpy(reply, sample, sizeof(reply));
    memset(reply + 24, 0xff, 8); /* an end past 2^64 */
    assert_int_equal(allocation_parse(reply, 0, 1000, &allocation), -EBADMSG);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_extents_are_cut_to_the_question),
        cmocka_unit_test(test_only_a_complete_list_speaks_of_what_follows_it),
        cmocka_unit_test(test_nonsense_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
