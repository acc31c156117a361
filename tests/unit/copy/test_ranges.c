#include "random_ranges.h"
#include "unit.h"

#include <errno.h>
#include <stdlib.h>

#define SPACE 16384
#define UNWRITTEN UINT64_MAX

/* The naive model: for each destination byte, the source byte that it gets. */
static void paint(const struct ranges *ranges, uint64_t *model)
{
    memset(model, 0xff, SPACE * sizeof(*model));
    for (size_t i = 0; i < ranges->count; i++) {
        for (uint64_t k = 0; k < ranges->items[i].length; k++)
            model[ranges->items[i].destination + k] = ranges->items[i].source + k;
    }
}

static void preparing_keeps_the_meaning_and_numbers_every_byte(void **state)
{
    static uint64_t before[SPACE], after[SPACE];
    struct error error;

    (void)state;
    for (uint64_t round = 0, seed = 1; round < 100; round++) {
        struct ranges ranges = random_ranges(&seed, 300, 1);
        uint64_t position = 0, into;

        paint(&ranges, before);
        assert_int_equal(ranges_prepare(&ranges, &error), 0);
        paint(&ranges, after);
        assert_memory_equal(before, after, sizeof(before));
        for (uint64_t at = 0; at < SPACE; at++) {
            if (before[at] == UNWRITTEN)
                continue;

            const struct range *range = &ranges.items[ranges_locate(&ranges, position++, &into)];
            bool continues =
                at > 0 && before[at - 1] != UNWRITTEN && before[at - 1] + 1 == before[at];
            assert_int_equal(range->destination + into, at);
            assert_int_equal(into > 0, continues);
        }
        assert_int_equal(ranges.total, position);
        ranges_free(&ranges);
    }
}

static bool meet_naively(const struct ranges *written, uint64_t base, const struct ranges *other,
                         bool source)
{
    for (size_t i = 0; i < written->count; i++) {
        for (size_t k = 0; k < other->count; k++) {
            uint64_t a = base + written->items[i].destination;
            uint64_t b = 20 + (source ? other->items[k].source : other->items[k].destination);

            if (a < b + other->items[k].length && b < a + written->items[i].length)
                return true;
        }
    }
    return false;
}

static void meeting_agrees_with_comparing_all_pairs(void **state)
{
    unsigned met = 0, rounds = 4000;
    struct error error;

    (void)state;
    for (uint64_t round = 0, seed = 2; round < rounds; round++) {
        struct ranges a = random_ranges(&seed, 5, 1), b = random_ranges(&seed, 5, 1);
        uint64_t base = random_below(&seed, 80);
        bool source = round % 2, expected = meet_naively(&a, base, &b, source);

        assert_int_equal(ranges_prepare(&a, &error), 0);
        assert_int_equal(ranges_prepare(&b, &error), 0);
        assert_int_equal(ranges_overlap((struct ranges_window){&a, MAX(base, 20) - base, INT64_MAX},
                                        (struct ranges_window){&b, MAX(base, 20) - 20, INT64_MAX},
                                        source),
                         expected);
        met += expected;
        ranges_free(&a);
        ranges_free(&b);
    }
    assert_in_range(met, rounds / 10, rounds * 9 / 10);
}

static void assert_refused(struct range a, struct range b, const char *cause)
{
    struct range items[] = {a, b};
    struct ranges ranges = {.items = items, .count = 2};
    struct error error;

    assert_int_equal(ranges_prepare(&ranges, &error), -EINVAL);
    assert_contains(error.message, cause);
}

static void bad_lists_are_refused_by_cause(void **state)
{
    struct range good = {0, 4096, 4096};

    (void)state;
    assert_refused(good, (struct range){0, 0, 4097}, "overlap at destination offset 4096");
    assert_refused(good, good, "conflict");
    assert_refused(good, (struct range){7, 0, 0}, "offset 7 is empty");
    assert_refused(good, (struct range){INT64_MAX, 0, 1}, "overflows");
    assert_refused(good, (struct range){0, UINT64_MAX, 2}, "overflows");
    assert_refused(good, (struct range){512, 0, UINT64_MAX - 511}, "overflows");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(preparing_keeps_the_meaning_and_numbers_every_byte),
        cmocka_unit_test(meeting_agrees_with_comparing_all_pairs),
        cmocka_unit_test(bad_lists_are_refused_by_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
