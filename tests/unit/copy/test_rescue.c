#include "copy/report/mapfile.h"
#include "copy/report/writer.h"
#include "unit.h"

#include <stdlib.h>
#include <unistd.h>

#define SIZE (4 * MIB)

/* The second checkpoint is further than the first, but the leg has been back at 0 in between. */
static void a_checkpoint_that_went_back_and_forth_is_recorded_afresh(void **state)
{
    char path[] = "/tmp/reachd-map-XXXXXX";
    struct end disk = {.name = "disk", .fd = -1, .size = SIZE, .format.block_size = 512};
    struct end map = {.name = path, .fd = mkstemp(path)}, *destination = &disk;
    struct range all = {.length = SIZE};
    struct ranges ranges = {.items = &all, .count = 1, .total = SIZE};
    struct copy_spec spec = {.source = &disk,
                             .destinations = &destination,
                             .destination_count = 1,
                             .ranges = &ranges,
                             .report = &map};
    void *own = rescue_writer.create(&spec);
    struct report_update update = {0};

    (void)state;
    assert_int_equal(rescue_writer.load(own, &update), 0);
    assert_int_equal(rescue_writer.begin(own, &update), 0);
    update = (struct report_update){.leg.flushed.position = 2 * MIB};
    assert_int_equal(rescue_writer.save(own, &update), 0);
    assert_int_equal(update.progress.position, 2 * MIB);

    update = (struct report_update){.leg.flushed.position = 3 * MIB, .lowest = 0};
    areas_set(&update.notes, 0, 512, MAP_FAILED_LARGE);
    areas_set(&update.notes, 512, MIB, MAP_UNTRIED);
    assert_int_equal(rescue_writer.save(own, &update), 0);
    assert_int_equal(update.progress.position, 2 * MIB);
    assert_int_equal(update.progress.bytes_missing, 512);

    areas_free(&update.notes);
    rescue_writer.free(own);
    close(map.fd);
    unlink(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_checkpoint_that_went_back_and_forth_is_recorded_afresh),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
