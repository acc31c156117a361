#include "copy/holes.h"
#include "copy/zeroes.h"
#include "unit.h"

#define UNIT (4 * KIB)
#define SHORTEST (32 * KIB)

static uint8_t data[BUFFER_SIZE] __attribute__((aligned(16)));
static const uint8_t zeroes[BUFFER_SIZE];

/* The longest run of whole zero units within a run of data. */
static uint64_t longest_missed(uint64_t start, uint64_t end)
{
    uint64_t longest = 0, run = 0;

    for (uint64_t at = start; at + UNIT <= end; at += UNIT) {
        run = memcmp(data + at, zeroes, UNIT) == 0 ? run + UNIT : 0;
        longest = MAX(longest, run);
    }
    return longest;
}

static void zero_runs_hold_only_zeroes_and_no_long_one_is_missed(void **state)
{
    uint64_t found = 0;

    (void)state;
    for (uint64_t round = 0, seed = 4; round < 400; round++) {
        uint64_t length = 1 + random_below(&seed, BUFFER_SIZE);
        struct zero_runs runs;
        bool zero;

        memset(data, 0, sizeof(data));
        for (uint64_t dots = random_below(&seed, 30); dots > 0; dots--)
            data[random_below(&seed, 4) ? random_below(&seed, length) : length - 1] = 1;
        zero_runs_find(&runs, data, length, 512);
        for (uint64_t at = 0, run; at < length; at += run) {
            run = zero_runs_at(&runs, at, &zero);
            assert_in_range(run, 1, length - at);
            if (zero)
                assert_int_equal(memcmp(data + at, zeroes, run), 0);
            else
                assert_true(longest_missed(at, at + run) < SHORTEST);
            found += zero;
        }
    }
    assert_true(found > 400);
}

static void make_map(uint64_t *seed, struct extent_map *map)
{
    map->start = map->end = 0;
    map->count = random_below(seed, 8);
    for (size_t i = 0; i < map->count; i++) {
        uint64_t start = map->end + random_below(seed, 100 * KIB);

        map->end = start + 1 + random_below(seed, 50 * KIB);
        map->extents[i] = (struct extent){start, map->end};
    }
    map->end += 1 + random_below(seed, 100 * KIB);
}

static void holes_lie_within_the_map_and_touch_no_data(void **state)
{
    static struct extent_map map;
    struct holes holes = {.map = &map};
    uint64_t found = 0;

    (void)state;
    for (uint64_t round = 0, seed = 5; round < 2000; round++) {
        make_map(&seed, &map);

        uint64_t at = random_below(&seed, map.end), end = at + 1 + random_below(&seed, 900 * KIB);
        while (at < end) {
            struct stretch stretch = holes_look(&holes, NULL, at, end - at, UNIT);

            assert_in_range(stretch.length, 1, end - at);
            assert_true(stretch.length % UNIT == 0 || at + stretch.length == end);
            if (stretch.kind == STRETCH_HOLE) {
                assert_true(at + stretch.length <= map.end);
                for (size_t i = 0; i < map.count; i++)
                    assert_true(map.extents[i].end <= at ||
                                map.extents[i].start >= at + stretch.length);
                found++;
            }
            at += stretch.length;
        }
    }
    assert_true(found > 1000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(zero_runs_hold_only_zeroes_and_no_long_one_is_missed),
        cmocka_unit_test(holes_lie_within_the_map_and_touch_no_data),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
