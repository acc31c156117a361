#include "../unit.h"
#include "random_ranges.h"
#include "reachd/copy/footprint.h"

#include <stdlib.h>

#define END_SIZE 4096
#define PIECE 64

/* Where each piece of an end lies on a disk, in any order and perhaps twice. */
struct mapping {
    uint64_t offsets[END_SIZE / PIECE];
    struct footprint footprint;
};

static void map_randomly(struct mapping *mapping, uint64_t *seed)
{
    struct footprint made = {0};

    for (size_t i = 0; i < ARRAY_SIZE(mapping->offsets); i++) {
        mapping->offsets[i] = random_below(seed, 4 * PIECE);
        footprint_add(&made, "disk",
                      (struct footprint_place){
                          .offset = mapping->offsets[i], .length = PIECE, .start = i * PIECE});
    }

    char *text = footprint_format(&made);
    mapping->footprint = (struct footprint){0};
    footprint_parse(&mapping->footprint, text);
    free(text);
    footprint_free(&made);
}

static void mark_bytes(bool *disk, const struct mapping *mapping, const struct ranges *ranges,
                       bool as_source)
{
    for (size_t i = 0; i < ranges->count; i++) {
        const struct range *range = &ranges->items[i];
        uint64_t start = as_source ? range->source : range->destination;

        assert_true(start + range->length <= END_SIZE);
        for (uint64_t at = start; at < start + range->length; at++)
            disk[mapping->offsets[at / PIECE] + at % PIECE] = true;
    }
}

static void exact_footprints_meet_where_their_bytes_do(void **state)
{
    unsigned met = 0, rounds = 500;
    struct error error;

    (void)state;
    for (uint64_t round = 0, seed = 1; round < rounds; round++) {
        struct ranges a = random_ranges(&seed, 5, 1), b = random_ranges(&seed, 5, 1);
        bool written[5 * PIECE] = {0}, used[5 * PIECE] = {0}, source = round % 2, expected = false;
        struct mapping first, second;

        assert_int_equal(ranges_prepare(&a, &error), 0);
        assert_int_equal(ranges_prepare(&b, &error), 0);
        map_randomly(&first, &seed);
        map_randomly(&second, &seed);
        mark_bytes(written, &first, &a, false);
        mark_bytes(used, &second, &b, source);
        for (size_t i = 0; i < ARRAY_SIZE(written); i++)
            expected |= written[i] && used[i];
        assert_int_equal(footprints_meet((struct footprint_use){&first.footprint, &a},
                                         (struct footprint_use){&second.footprint, &b}, source),
                         expected);
        met += expected;
        footprint_free(&first.footprint);
        footprint_free(&second.footprint);
        ranges_free(&a);
        ranges_free(&b);
    }
    assert_in_range(met, rounds / 20, rounds * 19 / 20);
}

static bool meet(struct footprint_place a, struct footprint_place b)
{
    struct range range = {0, 0, PIECE};
    struct ranges ranges = {
        .items = &range, .count = 1, .source_end = PIECE, .destination_end = PIECE};
    struct footprint_use first = {&(struct footprint){&a, 1}, &ranges};
    struct footprint_use second = {&(struct footprint){&b, 1}, &ranges};
    bool result = footprints_meet(first, second, true);

    assert_int_equal(footprints_meet(second, first, true), result);
    return result;
}

static void what_an_allocator_places_meets_only_the_disk_beneath(void **state)
{
    struct footprint_place disk = {.length = PLACE_UNBOUNDED};
    struct footprint_place volume = {.length = PIECE, .mapped = true};
    struct footprint_place file = {.length = PIECE, .fit = FIT_WITHIN};
    struct footprint_place far_file = {.offset = PIECE, .length = PIECE, .fit = FIT_WITHIN};
    struct footprint_place mirror = {.length = PLACE_UNBOUNDED, .fit = FIT_UNKNOWN, .mapped = true};

    (void)state;
    assert_true(meet(disk, file) && meet(disk, mirror) && meet(volume, file));
    assert_false(meet(file, file) || meet(mirror, mirror) || meet(mirror, volume));
    assert_false(meet(disk, far_file));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exact_footprints_meet_where_their_bytes_do),
        cmocka_unit_test(what_an_allocator_places_meets_only_the_disk_beneath),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
