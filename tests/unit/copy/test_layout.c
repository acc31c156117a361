#include "unit.h"

#include "copy/volume/layout.h"

#include <stdio.h>
#include <sys/sysmacros.h>

#define SECTOR 512
#define MAPPER 253
#define DISK 259
#define DISKS 3
#define LAYERS 3
#define MOST_SECTORS 8192

static struct mapper_table new_table(unsigned minor, const char *name, const char *uuid)
{
    struct mapper_table table = {.device = makedev(MAPPER, minor)};

    snprintf(table.name, sizeof(table.name), "%s", name);
    snprintf(table.uuid, sizeof(table.uuid), "%s", uuid);
    return table;
}

static void add_disks(struct layout *layout)
{
    for (unsigned i = 0; i < DISKS; i++)
        layout_add_physical(layout, (struct physical_volume){.device = makedev(DISK, i)});
}

static void add_line(struct layout *layout, unsigned minor, const char *name, const char *uuid,
                     const char *target, const char *parameters)
{
    struct mapper_table table = new_table(minor, name, uuid);

    mapper_table_append(&table, 1024, target, parameters);
    layout_add_table(layout, &table);
}

static void assert_extent(const struct layout *layout, uint64_t sector, size_t physical,
                          uint64_t at, uint64_t sectors)
{
    struct layout_extent extent = layout_locate(layout, sector * SECTOR);

    assert_null(extent.obstacle);
    assert_int_equal(extent.physical, physical);
    assert_int_equal(extent.offset, at * SECTOR);
    assert_int_equal(extent.length, sectors * SECTOR);
}

static void test_segments_and_stripes(void **state)
{
    struct mapper_table table = new_table(0, "my--vg-a--b", "LVM-x");
    struct layout layout = {0};

    (void)state;
    mapper_table_append(&table, 100, "linear", "259:2 2048");
    mapper_table_append(&table, 96, "striped", "2 24 259:0 1000 259:1 5000");
    mapper_table_append(&table, 8, "error", "");
    layout_add_table(&layout, &table);
    add_disks(&layout);

    assert_string_equal(layout.layers->group, "my-vg");
    assert_string_equal(layout.layers->name, "my-vg/a-b");
    assert_extent(&layout, 0, 2, 2048, 100);
    assert_extent(&layout, 99, 2, 2147, 1);
    assert_extent(&layout, 100, 0, 1000, 24);
    assert_extent(&layout, 125, 1, 5001, 23);
    assert_extent(&layout, 148, 0, 1024, 24);
    assert_extent(&layout, 195, 1, 5047, 1);
    assert_contains(layout_locate(&layout, 196 * SECTOR).obstacle, "\"error\"");
    assert_contains(layout_locate(&layout, 204 * SECTOR).obstacle, "shorter");
    layout_free(&layout);
}

static void test_what_lies_beneath_can_be_an_obstacle(void **state)
{
    static const char *const cases[][5] = {
        {"vg-pvmove0", "LVM-y", "linear", "259:0 0", "pvmove is in progress"},
        {"vg-low", "LVM-y", "thin", "253:9 1", "vg/low uses the device-mapper target \"thin\""},
        {"vault", "CRYPT-LUKS2", "crypt", "aes key 0 259:0 0", "\"crypt\""},
        {"vg-low", "part1-LVM-y", "linear", "259:0 0", "does not belong to LVM"},
        {"plain", "LVM-y", "linear", "259:0 0", "does not belong to LVM"},
        {"vg-low", "LVM-y", "linear", "253:0 0", "layers deep"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct layout layout = {0};

        add_line(&layout, 0, "vg-top", "LVM-x", "linear", "253:1 0");
        add_line(&layout, 1, cases[i][0], cases[i][1], cases[i][2], cases[i][3]);
        add_disks(&layout);
        assert_contains(layout_locate(&layout, 0).obstacle, cases[i][4]);
        assert_int_equal(layout_find_pattern(&layout, 0).length, 1024 * SECTOR);
        layout_free(&layout);
    }
}

static void test_a_line_that_is_not_understood_is_not_resolved(void **state)
{
    static const char *const lines[][2] = {
        {"linear", ""},
        {"linear", "259:0"},
        {"linear", "259:0 8 more"},
        {"linear", "259:0 -8"},
        {"linear", "/dev/sda 8"},
        {"linear", "259:0 99999999999999999999"},
        {"striped", "0 8"},
        {"striped", "2 0 259:0 0 259:1 0"},
        {"striped", "2 8 259:0 0"},
        {"striped", "2 24 259:0 0 259:1 0"},
        {"striped", "4000000000 8 259:0 0"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(lines); i++) {
        struct mapper_table table = {0};

        mapper_table_append(&table, 1024, lines[i][0], lines[i][1]);
        assert_int_equal(table.segments->stripe_count, 0);
        mapper_table_free(&table);
    }
}

static void test_any_change_makes_layouts_differ(void **state)
{
    static const char *const cases[][4] = {
        {"vg-a", "LVM-x", "striped", "2 8 259:0 0 259:1 0"},
        {"vg-a", "LVM-x", "striped", "2 8 259:0 0 259:1 8"},
        {"vg-a", "LVM-x", "striped", "2 8 259:0 0 259:2 0"},
        {"vg-a", "LVM-x", "striped", "2 16 259:0 0 259:1 0"},
        {"vg-a", "LVM-y", "striped", "2 8 259:0 0 259:1 0"},
        {"other-a", "LVM-x", "striped", "2 8 259:0 0 259:1 0"},
        {"vg-a", "LVM-x", "snapshot-origin", "253:1"},
    };
    struct layout first = {0};

    (void)state;
    add_line(&first, 0, cases[0][0], cases[0][1], cases[0][2], cases[0][3]);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct layout other = {0};

        add_line(&other, 0, cases[i][0], cases[i][1], cases[i][2], cases[i][3]);
        assert_int_equal(layout_equal(&first, &other), i == 0);
        other.layers->table.suspended = true;
        assert_false(layout_equal(&first, &other));
        layout_free(&other);
    }
    layout_free(&first);
}

/* Where each sector of each layer lies, found by dealing the sectors out one at a time. */
struct model {
    uint64_t sectors[LAYERS];
    struct spot {
        uint64_t disk, sector;
    } spots[LAYERS][MOST_SECTORS];
};

static void add_random_segment(struct mapper_table *table, struct model *model, unsigned layer,
                               uint64_t *seed)
{
    uint64_t count = 1 + random_below(seed, 3), chunk = 1 + random_below(seed, 4);
    uint64_t each = chunk * (1 + random_below(seed, 16 * (1 + layer)));
    uint64_t lower[3], next[3];
    char text[200] = "";
    int used = count > 1 ? sprintf(text, "%ju %ju ", (uintmax_t)count, (uintmax_t)chunk) : 0;

    for (uint64_t i = 0; i < count; i++) {
        lower[i] = layer + 1 + random_below(seed, LAYERS + DISKS - layer - 1);
        if (lower[i] < LAYERS && model->sectors[lower[i]] < each)
            lower[i] = LAYERS;

        bool mapped = lower[i] < LAYERS;
        next[i] = random_below(seed, mapped ? model->sectors[lower[i]] - each + 1 : 1000);
        used += sprintf(text + used, "%s%d:%ju %ju", i ? " " : "", mapped ? MAPPER : DISK,
                        (uintmax_t)(mapped ? lower[i] : lower[i] - LAYERS), (uintmax_t)next[i]);
    }
    mapper_table_append(table, each * count, count > 1 ? "striped" : "linear", text);
    for (uint64_t dealt = 0, i = 0; dealt < each * count; dealt += chunk, i = (i + 1) % count) {
        for (uint64_t j = 0; j < chunk; j++, next[i]++)
            model->spots[layer][model->sectors[layer]++] =
                lower[i] < LAYERS ? model->spots[lower[i]][next[i]]
                                  : (struct spot){lower[i] - LAYERS, next[i]};
    }
}

static void make_random_stack(struct layout *layout, struct model *model, uint64_t *seed)
{
    struct mapper_table tables[LAYERS];

    memset(model->sectors, 0, sizeof(model->sectors));
    for (unsigned layer = LAYERS; layer-- > 0;) {
        tables[layer] = new_table(layer, "vg-lv", "LVM-x");
        for (uint64_t left = 1 + random_below(seed, 4); left > 0; left--)
            add_random_segment(&tables[layer], model, layer, seed);
    }
    for (unsigned layer = 0; layer < LAYERS; layer++)
        layout_add_table(layout, &tables[layer]);
    add_disks(layout);
}

static void test_random_stacks_agree_with_a_model(void **state)
{
    static struct model model;
    uint64_t seed = 13, repeats = 0;

    (void)state;
    for (int round = 0; round < 300; round++) {
        const struct spot *spots = model.spots[0];
        struct layout layout = {0};

        make_random_stack(&layout, &model, &seed);
        for (uint64_t at = 0; at < model.sectors[0]; at++) {
            struct layout_extent extent = layout_locate(&layout, at * SECTOR);
            struct layout_pattern pattern = layout_find_pattern(&layout, at * SECTOR);
            uint64_t period = MAX(pattern.period / SECTOR, 1);

            assert_true(extent.length && at + extent.length / SECTOR <= model.sectors[0]);
            for (uint64_t i = 0; i < extent.length / SECTOR; i++) {
                assert_int_equal(extent.physical, spots[at + i].disk);
                assert_int_equal(extent.offset / SECTOR + i, spots[at + i].sector);
            }
            assert_true(at + pattern.length / SECTOR <= model.sectors[0]);
            for (uint64_t i = period; i<pattern.length / SECTOR; i++, repeats += period> 1)
                assert_int_equal(spots[at + i].disk, spots[at + i - period].disk);
        }
        layout_free(&layout);
    }
    assert_true(repeats > 10000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_segments_and_stripes),
        cmocka_unit_test(test_what_lies_beneath_can_be_an_obstacle),
        cmocka_unit_test(test_a_line_that_is_not_understood_is_not_resolved),
        cmocka_unit_test(test_any_change_makes_layouts_differ),
        cmocka_unit_test(test_random_stacks_agree_with_a_model),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
