/* The measurement behind the path `fastest`, on a clock of the test's own. */
#include "reachd/copy/timing.h"
#include "unit.h"

#define JOB (100 * GIB)

static const struct timing_key key = {1, 1};
static struct timings timings;
static double now;

struct path {
    double speed, seconds_per_command;
};

static int reset(void **state)
{
    (void)state;
    timings = (struct timings){0};
    return 0;
}

/* Runs a whole measurement, and returns the seconds that each path took in `spent`. */
static struct timing *measure(struct path device, struct path host, uint64_t job, double *spent)
{
    struct timing *timing = timings_get(&timings, key, job, now);

    while (timing->stage != TIMING_DONE) {
        struct path path = timing->stage == TIMING_DEVICE ? device : host;
        struct timing_share share = timing_reserve(timing, timing_room(timing), now);
        double seconds = path.seconds_per_command + (double)share.bytes / path.speed;

        if (spent)
            spent[timing->stage] += seconds;
        timing_start(&share, now);
        timing_stop(&share, now += seconds);
        timing_release(&share, true, now += 10); /* its check is not on the clock */
    }
    return timing;
}

static void the_faster_wins_and_the_device_wins_a_near_tie(void **state)
{
    static const double ratios[] = {0.01, 0.2, 0.85, 0.92, 1, 5, 100};

    for (size_t i = 0; i < ARRAY_SIZE(ratios); i++) {
        double spent[2] = {0};

        reset(state);

        const struct timing *timing =
            measure((struct path){5e8 * ratios[i], 0}, (struct path){5e8, 0}, JOB, spent);
        assert_int_equal(timing_favours_device(timing), ratios[i] > 0.9);
        assert_true(spent[TIMING_HOST] < 0.2 && (ratios[i] < 0.1 || spent[TIMING_DEVICE] < 0.2));
    }
}

static void a_device_with_a_high_cost_a_command_shows_its_speed(void **state)
{
    (void)state;
    assert_true(timing_favours_device(
        measure((struct path){1e10, 0.05}, (struct path){1e9, 0}, JOB, NULL)));
}

static void a_poor_measurement_is_made_again(void **state)
{
    struct path path = {1e9, 0};
    struct timing *timing = measure(path, path, 32 * MIB, NULL);

    (void)state;
    assert_true(timing->bytes[TIMING_DEVICE] <= 4 * MIB && timing->bytes[TIMING_HOST] <= 4 * MIB);
    assert_non_null(timings_find(&timings, key, 64 * MIB, now + 1e6));
    assert_null(timings_find(&timings, key, JOB, now));

    timing = measure(path, path, JOB, NULL);
    assert_non_null(timings_find(&timings, key, 100 * JOB, now + 1e6));
    timing->disturbed = true;
    assert_non_null(timings_find(&timings, key, JOB, now + 59));
    assert_null(timings_find(&timings, key, JOB, now + 61));
}

static void failed_and_forgotten_steps_do_not_count(void **state)
{
    struct timing *timing = timings_get(&timings, key, MIB, now);
    struct timing_share share = timing_reserve(timing, MIB, now);

    (void)state;
    assert_false(timing_release(&share, false, now));
    assert_int_equal(timing_room(timing), MIB);

    share = timing_reserve(timing, MIB, now);
    timing_start(&share, now);
    timings_forget(&timings, key.subsystem);
    timing = timings_get(&timings, key, MIB, now);
    assert_false(timing_release(&share, true, now));
    assert_int_equal(timing_room(timing), MIB);
}

static void the_oldest_makes_room(void **state)
{
    (void)state;
    for (uint64_t pair = 1; pair <= TIMINGS_MAX + 1; pair++)
        timings_get(&timings, (struct timing_key){1, pair}, JOB, now);
    assert_null(timings_find(&timings, key, JOB, now));
    assert_non_null(timings_find(&timings, (struct timing_key){1, 2}, JOB, now));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(the_faster_wins_and_the_device_wins_a_near_tie, reset),
        cmocka_unit_test_setup(a_device_with_a_high_cost_a_command_shows_its_speed, reset),
        cmocka_unit_test_setup(a_poor_measurement_is_made_again, reset),
        cmocka_unit_test_setup(failed_and_forgotten_steps_do_not_count, reset),
        cmocka_unit_test_setup(the_oldest_makes_room, reset),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
