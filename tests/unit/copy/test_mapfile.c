#include "copy/report/mapfile.h"
#include "reachd/nvme/protection.h"
#include "unit.h"

#include <stdlib.h>

#define SIZE 200

static void assert_marks(const struct areas *areas, const char *model)
{
    for (struct area area = {0}; area.end < SIZE;) {
        area = areas_at(areas, area.end, SIZE);
        for (uint64_t at = area.start; at < area.end; at++)
            assert_int_equal(model[at], area.mark);
        assert_true(area.end == SIZE || model[area.end] != area.mark);
    }
}

static void areas_agree_with_an_array_and_survive_their_text(void **state)
{
    struct mapfile map = {.labels = {xstrdup("a"), xstrdup("b # c"), xstrdup("d")}};
    char model[SIZE] = "";
    uint64_t seed = 1;
    struct error error;

    (void)state;
    for (int round = 0; round < 2000; round++) {
        uint64_t start = random_below(&seed, SIZE), length = random_below(&seed, 20);
        char mark = "*/-+"[random_below(&seed, 5)];
        struct mapfile read = {0};

        length = MIN(length, SIZE - start);
        areas_set(&map.areas, start, start + length, mark);
        memset(model + start, mark, length);
        assert_marks(&map.areas, model);

        char *text = mapfile_format(&map, "title", SIZE, false);
        assert_int_equal(mapfile_parse(&read, "map", text, &error), 0);
        assert_marks(&read.areas, model);
        assert_string_equal(read.labels[LABEL_DESTINATION], "b # c");
        mapfile_free(&read);
        free(text);
    }
    mapfile_free(&map);
}

static void maps_are_read_as_ddrescue_reads_them(void **state)
{
    static const struct {
        const char *text, *fault;
    } cases[] = {
        {"0 +\n0 512 +", NULL},
        {"# old\n\n 0x10 ? 2 # note\n\t0\t01000  + # octal\n0X200 0 -\n", NULL},
        {"0 512 +\n", "map:1:"},
        {"0 ?\n0 512\n", "map:2:"},
        {"0 ?\n0 512 F\n", "map:2:"},
        {"0 ?\n0 -512 +\n", "map:2:"},
        {"0 ?\n0 512k +\n", "map:2:"},
        {"0 ?\n0 99999999999999999999 +\n", "map:2:"},
        {"0 ?\n1 0x7fffffffffffffff +\n", "2^63"},
        {"0 ?\n0 512 +\n256 512 -\n", "map:3:"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct mapfile map = {0};
        struct error error;

        assert_int_equal(mapfile_parse(&map, "map", cases[i].text, &error) < 0, !!cases[i].fault);
        if (cases[i].fault)
            assert_contains(error.message, cases[i].fault);
        else
            assert_int_equal(areas_at(&map.areas, 0, 4096).end, 512);
        mapfile_free(&map);
    }
}

static void every_differing_byte_is_counted(void **state)
{
    const struct block_format plain = {.block_size = 1};
    uint8_t a[SIZE], b[SIZE];
    uint64_t seed = 2;

    (void)state;
    for (int round = 0; round < 500; round++) {
        uint64_t length = random_below(&seed, SIZE), expected = 0;

        for (size_t i = 0; i < length; i++) {
            a[i] = (uint8_t)random_below(&seed, 256);
            b[i] = a[i] ^ (uint8_t)(1 << random_below(&seed, 12));
            expected += a[i] != b[i];
        }
        assert_int_equal(format_count_differences(&plain, (struct format_part){a, length, 0},
                                                  (struct format_part){b, length, 0}, length),
                         expected);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(areas_agree_with_an_array_and_survive_their_text),
        cmocka_unit_test(maps_are_read_as_ddrescue_reads_them),
        cmocka_unit_test(every_differing_byte_is_counted),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
