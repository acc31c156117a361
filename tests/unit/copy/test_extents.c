#include "unit.h"

#include "copy/volume/bypass.h"
#include "copy/volume/volume_end.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/sysmacros.h>

#define SECTOR UINT64_C(512)
#define DISKS 3
#define LEAST_SECTORS 2048
#define MOST_SECTORS 4096
#define NO_DISK DISKS

static struct nvme_namespace namespaces[DISKS];
static struct end disks[DISKS];
static struct footing footings[DISKS];

/* A volume, and where each of its sectors lies, worked out while its table was made. */
struct sample {
    struct volume_end volume;
    struct spot {
        unsigned disk;
        uint64_t sector;
    } spots[MOST_SECTORS];
};

static unsigned pick(unsigned below)
{
    return (unsigned)random() % below;
}

static unsigned add_segment(struct mapper_table *table, struct spot *spots)
{
    unsigned stripes = pick(4), chunk = 8U << pick(3), rows = 1 + pick(12);
    unsigned sectors = MAX(stripes, 1) * chunk * rows;
    struct spot starts[3];
    char text[128];
    int used = snprintf(text, sizeof(text), "%u %u", stripes, chunk);

    for (unsigned i = 0; i < stripes; i++) {
        starts[i] = (struct spot){pick(DISKS), UINT64_C(8) * pick(1000)};
        used += snprintf(text + used, sizeof(text) - (size_t)used, " 259:%u %u", starts[i].disk,
                         (unsigned)starts[i].sector);
    }
    for (unsigned i = 0; i < sectors; i++) {
        spots[i] = stripes ? starts[i / chunk % stripes] : (struct spot){.disk = NO_DISK};
        spots[i].sector += stripes ? i / chunk / stripes * chunk + i % chunk : 0;
    }
    mapper_table_append(table, sectors, stripes ? "striped" : "error", text);
    return sectors;
}

static struct sample *sample_new(void)
{
    struct sample *sample = xcalloc(1, sizeof(*sample));
    struct volume_end *volume = &sample->volume;
    struct mapper_table table = {.name = "vg-a", .uuid = "LVM-x"};

    for (unsigned sectors = 0; sectors < LEAST_SECTORS;)
        sectors += add_segment(&table, sample->spots + sectors);
    layout_add_table(&volume->lease.reading.layout, &table);
    for (unsigned i = 0; i < DISKS; i++) {
        disks[i] = (struct end){.ns = &namespaces[i], .format.block_size = SECTOR};
        footings[i] = (struct footing){.device = makedev(259, i), .end = &disks[i]};
        layout_add_physical(&volume->lease.reading.layout,
                            (struct physical_volume){.device = footings[i].device});
    }
    volume->beneath = (struct beneath){.count = DISKS, .footings = footings};
    volume->end.volume = &volume->view;
    return sample;
}

static void sample_free(struct sample *sample)
{
    layout_free(&sample->volume.lease.reading.layout);
    free(sample);
}

static struct range random_range(unsigned most)
{
    return (struct range){SECTOR * pick(512), SECTOR * pick(512), SECTOR * (1 + pick(most))};
}

static void add_up(void *context, const struct extent_pair *pair, uint64_t bytes)
{
    uint64_t(*sums)[DISKS + 1] = context;

    if (pair->obstacle)
        sums[NO_DISK][NO_DISK] += bytes;
    else
        sums[pair->from - disks][pair->to - disks] += bytes;
}

static void test_a_visit_counts_each_sector_for_its_pair_of_namespaces(void **state)
{
    (void)state;
    srandom(1);
    for (int round = 0; round < 500; round++) {
        struct sample *from = sample_new(), *to = sample_new();
        struct range span = random_range(1536);
        uint64_t sums[DISKS + 1][DISKS + 1] = {0}, expected[DISKS + 1][DISKS + 1] = {0};

        extent_pairs_visit(&(struct end_pair){&from->volume.end, &to->volume.end, SECTOR}, span,
                           add_up, sums);
        for (uint64_t at = 0; at < span.length; at += SECTOR) {
            unsigned a = from->spots[(span.source + at) / SECTOR].disk;
            unsigned b = to->spots[(span.destination + at) / SECTOR].disk;

            expected[b == NO_DISK ? b : a][a == NO_DISK ? a : b] += SECTOR;
        }
        assert_memory_equal(sums, expected, sizeof(sums));
        sample_free(from);
        sample_free(to);
    }
}

static void assert_side_by_side(const struct spot *spots, uint64_t offset, uint64_t length,
                                const struct end *disk, uint64_t disk_offset)
{
    for (uint64_t at = 0; at < length; at += SECTOR) {
        assert_int_equal(spots[(offset + at) / SECTOR].disk, disk - disks);
        assert_int_equal(spots[(offset + at) / SECTOR].sector * SECTOR, disk_offset + at);
    }
}

/* Returns the number of ranges that are left. */
static size_t fit_and_check(struct sample *from, struct sample *to)
{
    struct end_pair ends = {&from->volume.end, &to->volume.end, SECTOR};
    struct offload offload = {.from = &from->volume.end, .count = 8};
    uint64_t start = SECTOR * pick(512), length = 0;

    for (size_t i = 0; i < offload.count; length += offload.ranges[i++].length) {
        offload.ranges[i] = random_range(8);
        offload.ranges[i].destination = start + length;
    }

    struct extent_pair first = extent_pair_at(&ends, offload.ranges[0]);
    if (first.obstacle)
        return 0;
    bypass_fit(&offload, ends.to, SECTOR);
    assert_true(offload.count > 0);
    length = 0;
    for (size_t i = 0; i < offload.count; length += offload.ranges[i++].length)
        assert_side_by_side(from->spots, offload.ranges[i].source, offload.ranges[i].length,
                            first.from, extent_pair_at(&ends, offload.ranges[i]).from_offset);
    assert_side_by_side(to->spots, start, length, first.to, first.to_offset);
    return offload.count;
}

static void test_a_fitted_copy_reads_one_namespace_and_writes_side_by_side(void **state)
{
    int with_several = 0;

    (void)state;
    srandom(2);
    for (int round = 0; round < 1000; round++) {
        struct sample *from = sample_new(), *to = sample_new();

        with_several += fit_and_check(from, to) > 1;
        sample_free(from);
        sample_free(to);
    }
    assert_true(with_several > 50);
}

static void test_what_keeps_an_extent_on_the_host(void **state)
{
    struct sample *sample = sample_new();
    struct layout *layout = &sample->volume.lease.reading.layout;
    struct end plain = {.ns = &namespaces[0], .format.block_size = SECTOR};
    struct end_pair ends = {&plain, &sample->volume.end, 8 * SECTOR};
    struct range span = {0, 0, 16 * SECTOR};

    (void)state;
    mapper_table_free(&layout->layers->table);
    mapper_table_append(&layout->layers->table, 12, "linear", "259:1 0");
    mapper_table_append(&layout->layers->table, 12, "linear", "259:2 0");
    sample->volume.end.destination = true;
    assert_null(extent_pair_at(&ends, span).obstacle);
    assert_int_equal(extent_pair_at(&ends, span).length, 8 * SECTOR);
    assert_contains(extent_pair_at(&ends, (struct range){0, 8 * SECTOR, 8 * SECTOR}).obstacle,
                    "inside a block");
    disks[1].format.metadata_size = 8;
    assert_contains(extent_pair_at(&ends, span).obstacle, "metadata");
    layout->physicals[1].read_only = true;
    assert_contains(extent_pair_at(&ends, span).obstacle, "read-only");
    footings[1].state = FOOTING_FORMER;
    assert_contains(extent_pair_at(&ends, span).obstacle, "not an NVMe namespace");
    sample_free(sample);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_visit_counts_each_sector_for_its_pair_of_namespaces),
        cmocka_unit_test(test_a_fitted_copy_reads_one_namespace_and_writes_side_by_side),
        cmocka_unit_test(test_what_keeps_an_extent_on_the_host),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
