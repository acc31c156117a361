#include "copy/pack.h"
#include "random_ranges.h"
#include "unit.h"

#define BLOCK 512

static void check_entry(const struct ranges *ranges, uint64_t position, const struct range *entry,
                        bool from_relay)
{
    for (uint64_t at = 0, into; at < entry->length; at += BLOCK) {
        const struct range *range = &ranges->items[ranges_locate(ranges, position + at, &into)];

        assert_int_equal(entry->destination + at, range->destination + into);
        assert_int_equal(entry->source + at,
                         (from_relay ? range->destination : range->source) + into);
    }
}

/* Returns the bytes that it took. */
static uint64_t check_command(const struct ranges *ranges, uint64_t position,
                              const struct pack_limits *limits, bool from_relay)
{
    struct range entries[256];
    size_t count = pack_ranges(ranges, position, limits, from_relay, entries);
    uint64_t taken = 0;

    assert_in_range(count, 1, limits->ranges);
    for (size_t i = 0; i < count; i++) {
        assert_in_range(entries[i].length, BLOCK, limits->range_bytes);
        assert_int_equal(entries[i].length % BLOCK, 0);
        assert_int_equal(entries[i].destination, entries[0].destination + taken);
        check_entry(ranges, position + taken, &entries[i], from_relay);
        taken += entries[i].length;
    }
    assert_in_range(taken, limits->grain, limits->total_bytes);
    assert_int_equal(taken % limits->grain, 0);
    return taken;
}

static void commands_cover_the_ranges_exactly_and_within_the_limits(void **state)
{
    struct error error;

    (void)state;
    for (uint64_t round = 0, seed = 3; round < 1500; round++) {
        uint32_t grain = random_below(&seed, 2) ? BLOCK : 8 * BLOCK;
        struct ranges ranges = random_ranges(&seed, 40, grain);
        struct pack_limits limits = {.range_bytes = grain + random_below(&seed, 40) * BLOCK,
                                     .total_bytes = grain + random_below(&seed, 300) * BLOCK,
                                     .ranges = 1 + random_below(&seed, 9),
                                     .grain = grain};
        uint64_t position = 0;

        assert_int_equal(ranges_prepare(&ranges, &error), 0);
        while (position < ranges.total)
            position += check_command(&ranges, position, &limits, round % 2);
        assert_int_equal(position, ranges.total);
        ranges_free(&ranges);
    }
}

static void ranges_that_land_side_by_side_share_a_command(void **state)
{
    struct range items[] = {{8192, 0, 512}, {0, 512, 1536}, {4096, 2048, 512}, {0, 4096, 512}};
    struct range expected[] = {
        {8192, 0, 512}, {0, 512, 1024}, {1024, 1536, 512}, {4096, 2048, 512}};
    struct ranges ranges = {.items = items, .count = ARRAY_SIZE(items)};
    struct pack_limits limits = {1024, MIB, 128, BLOCK};
    struct range entries[128];
    struct error error;

    (void)state;
    assert_int_equal(ranges_prepare(&ranges, &error), 0);
    assert_int_equal(pack_ranges(&ranges, 0, &limits, false, entries), ARRAY_SIZE(expected));
    assert_memory_equal(entries, expected, sizeof(expected));

    /* In a relay they already lie side by side. */
    limits.range_bytes = MIB;
    assert_int_equal(pack_ranges(&ranges, 0, &limits, true, entries), 1);
    assert_int_equal(entries[0].length, 2560);
    ranges.items = NULL;
    ranges_free(&ranges);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commands_cover_the_ranges_exactly_and_within_the_limits),
        cmocka_unit_test(ranges_that_land_side_by_side_share_a_command),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
