#include "copy/depth.h"
#include "reachd/base/util.h"
#include "unit.h"

#define USUAL 2
#define MOST 16
#define COMMAND_SECONDS 0.01

/* Works on `width` commands at once. Each one more in flight slows all by `crowding`. */
struct device {
    uint32_t width;
    double crowding;
    uint64_t noise_percent;
};

struct run {
    struct depth_search search;
    uint64_t seed;
    double now;
    double seconds_at[MOST + 1];
};

/* A whole round of commands ends at one moment, which is the worst case for a sample. */
static void run_round(struct run *run, struct device device)
{
    uint32_t depth = depth_choose(&run->search, 1, USUAL, MOST);
    uint32_t excess = depth > device.width ? depth - device.width : 0;
    double seconds = COMMAND_SECONDS * depth / (depth - excess) * (1 + device.crowding * excess);

    assert_in_range(depth, 1, MOST);
    seconds *= 1 + (double)random_below(&run->seed, device.noise_percent + 1) / 100;
    run->now += seconds;
    run->seconds_at[depth] += seconds;
    for (uint32_t i = 0; i < depth; i++)
        depth_note(&run->search, run->now, MIB, depth - i);
}

/* The share of the next `seconds` that is spent at `depth`. */
static double share_at(struct run *run, struct device device, double seconds, uint32_t depth)
{
    double start = run->now;

    memset(run->seconds_at, 0, sizeof(run->seconds_at));
    while (run->now < start + seconds)
        run_round(run, device);
    return run->seconds_at[depth] / (run->now - start);
}

static void it_finds_the_width_of_a_device_and_stays_there(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 20; seed++) {
        for (uint32_t width = 1; width <= MOST; width *= 2) {
            struct run run = {.seed = seed};
            struct device device = {width, 0.05, 3};

            share_at(&run, device, 1, width);
            assert_true(share_at(&run, device, 2, width) > 0.75);
            assert_true(share_at(&run, device, 300, width) > 0.99);
        }
    }
}

static void it_keeps_to_the_most(void **state)
{
    struct run run = {0};

    (void)state;
    assert_true(share_at(&run, (struct device){.width = 1000}, 60, MOST) > 0.98);
}

static void more_commands_that_gain_nothing_are_given_up(void **state)
{
    struct run run = {0};

    (void)state;
    assert_true(share_at(&run, (struct device){.width = MOST}, 60, MOST) > 0.98);
    share_at(&run, (struct device){.width = 4}, 70, 4);
    assert_true(share_at(&run, (struct device){.width = 4}, 60, 4) > 0.98);
}

static void an_interrupted_trial_ends_and_decides_nothing(void **state)
{
    struct run run = {0};

    (void)state;
    while (depth_choose(&run.search, 1, USUAL, MOST) == USUAL)
        run_round(&run, (struct device){.width = MOST});
    depth_interrupt(&run.search);
    assert_int_equal(depth_choose(&run.search, 1, USUAL, MOST), USUAL);
}

static void a_pause_between_copies_is_no_slow_sample(void **state)
{
    struct run run = {0};

    (void)state;
    for (int copy = 0; copy < 100; copy++) {
        share_at(&run, (struct device){USUAL, 0.05, 0}, 0.07 + 0.01 * copy, USUAL);
        depth_interrupt(&run.search);
        run.now += 100;
        assert_int_equal(depth_choose(&run.search, 1, USUAL, MOST), USUAL);
    }
}

static void a_queue_that_another_limit_keeps_short_teaches_nothing(void **state)
{
    struct depth_search search = {0};

    (void)state;
    for (int i = 0; i < 10000; i++) {
        assert_int_equal(depth_choose(&search, 1, USUAL, MOST), USUAL);
        depth_note(&search, i * COMMAND_SECONDS, MIB, USUAL - 1);
    }
}

/* A relay behind a slow stream never has a second command to ask a depth for. */
static void commands_that_end_before_any_choice_are_no_sample(void **state)
{
    struct depth_search search = {0};

    (void)state;
    for (int i = 0; i < 100; i++)
        depth_note(&search, i, MIB, 1);
    assert_int_equal(depth_choose(&search, 1, 4, 16), 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commands_that_end_before_any_choice_are_no_sample),
        cmocka_unit_test(it_finds_the_width_of_a_device_and_stays_there),
        cmocka_unit_test(it_keeps_to_the_most),
        cmocka_unit_test(more_commands_that_gain_nothing_are_given_up),
        cmocka_unit_test(an_interrupted_trial_ends_and_decides_nothing),
        cmocka_unit_test(a_pause_between_copies_is_no_slow_sample),
        cmocka_unit_test(a_queue_that_another_limit_keeps_short_teaches_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
