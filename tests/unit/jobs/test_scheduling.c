/* The queue and the scheduler on an injected clock, with runners that only count. */
#include "unit.h"

#include "jobs/scheduler.h"
#include "policy/week.h"

#include <math.h>
#include <stdlib.h>

#define STEP (256 * KIB)
#define MAX_JOBS 128
#define MONDAY_MIDNIGHT ((time_t)1704067200) /* in UTC */
#define HOUR ((time_t)3600)

struct fake {
    struct runner runner;
    struct ticket ticket;
    struct lane *lane;
    struct world *world;
    bool running, hung;
    bool elsewhere; /* it is on a device of its own, with room for four commands */
    uint32_t in_flight;
    uint64_t bytes;
};

struct world {
    struct queue queue;
    struct scheduler scheduler;
    struct policy *policy;
    struct fake jobs[MAX_JOBS];
    size_t count;
    uint32_t free_slots; /* of the one device that all jobs share */
    double now;
};

static uint64_t fake_issue(struct runner *runner, uint64_t max_bytes, double *retry_at)
{
    struct fake *job = container_of(runner, struct fake, runner);
    uint64_t bytes = MAX(align_down(MIN(max_bytes, STEP), 512), 512);

    (void)retry_at;
    if (job->hung || (job->elsewhere ? job->in_flight == 4 : !job->world->free_slots))
        return 0;
    job->world->free_slots -= !job->elsewhere;
    job->in_flight++;
    job->bytes += bytes;
    return bytes;
}

static uint32_t fake_in_flight(const struct runner *runner)
{
    return container_of(runner, struct fake, runner)->in_flight;
}

static int set_up(void **state)
{
    struct world *world = *state = xcalloc(1, sizeof(*world));

    setenv("TZ", "UTC0", 1);
    tzset();
    queue_init(&world->queue);
    scheduler_init(&world->scheduler);
    world->policy = policy_default();
    world->free_slots = 8;
    world->now = 1000;
    return 0;
}

static void stop(struct fake *job)
{
    scheduler_remove(&job->world->scheduler, &job->runner);
    job->running = false;
}

static int tear_down(void **state)
{
    struct world *world = *state;

    for (struct fake *job = world->jobs; job < world->jobs + world->count; job++) {
        if (job->running)
            stop(job);
        lane_withdraw(job->lane, &job->ticket);
        lane_put(&world->queue, job->lane);
    }
    queue_prune(&world->queue, NULL);
    assert_true(LIST_EMPTY(&world->queue.shares) && TAILQ_EMPTY(&world->scheduler.root.children));
    policy_unref(world->policy);
    free(world);
    return 0;
}

static struct share *rule(struct world *world, const char *name, struct grant grant)
{
    return queue_share(&world->queue, world->policy,
                       &(struct decision){.rule = name, .grant = grant}, world->now);
}

static struct fake *submit(struct world *world, uid_t uid, enum priority priority,
                           struct share *share)
{
    struct fake *job = &world->jobs[world->count++];

    share = share ? share : rule(world, "free", (struct grant){0});
    job->world = world;
    job->runner = (struct runner){.issue = fake_issue, .in_flight = fake_in_flight};
    job->lane = lane_get(&world->queue, &(struct lane_key){uid, priority, 0, &share, 1});
    lane_join(job->lane, &job->ticket, false);
    return job;
}

static struct fake *admit_one(struct world *world, time_t now)
{
    struct ticket *ticket = queue_next(&world->queue, now);
    struct fake *job = ticket ? container_of(ticket, struct fake, ticket) : NULL;

    if (job) {
        job->running = true;
        scheduler_add(&world->scheduler, &job->runner, job->lane, world->now);
    }
    return job;
}

static size_t admit_all(struct world *world, time_t now)
{
    size_t count = 0;

    while (admit_one(world, now))
        count++;
    return count;
}

/* Every command takes a millisecond. */
static void run_for(struct world *world, double seconds)
{
    admit_all(world, 0);
    for (double end = world->now + seconds; world->now < end;) {
        scheduler_pump(&world->scheduler, world->now);
        world->now += 0.001;
        for (struct fake *job = world->jobs; job < world->jobs + world->count; job++) {
            world->free_slots += job->elsewhere ? 0 : job->in_flight;
            job->in_flight = 0;
        }
    }
}

#define assert_near(value, expected) assert_in_range(value, (expected)*0.97, (expected)*1.03)

static void priorities_share_sixteen_to_four_to_one(void **state)
{
    struct fake *low = submit(*state, 1, PRIORITY_LOW, NULL);
    struct fake *normal = submit(*state, 1, PRIORITY_NORMAL, NULL);
    struct fake *high = submit(*state, 1, PRIORITY_HIGH, NULL);

    run_for(*state, 1);
    assert_true(low->bytes > 0);
    assert_near(normal->bytes, 4.0 * (double)low->bytes);
    assert_near(high->bytes, 16.0 * (double)low->bytes);
}

static void many_jobs_win_a_user_no_larger_share(void **state)
{
    struct world *world = *state;
    struct fake *lone = submit(world, 2, PRIORITY_NORMAL, NULL);

    for (int i = 0; i < 20; i++)
        submit(world, 1, PRIORITY_NORMAL, NULL);
    run_for(world, 1);
    for (int i = 1; i <= 20; i++)
        assert_near(world->jobs[i].bytes, (double)lone->bytes / 20);
}

static void an_urgent_job_gets_the_next_free_slots(void **state)
{
    struct world *world = *state;

    for (int i = 0; i < 100; i++)
        submit(world, 1, PRIORITY_LOW, NULL);
    run_for(world, 1);

    struct fake *urgent = submit(world, 1, PRIORITY_HIGH, NULL);

    run_for(world, 0.0005);
    assert_in_range(urgent->bytes, 7 * STEP, 8 * STEP);
}

static void a_job_that_hung_saves_up_no_turns(void **state)
{
    struct fake *hung = submit(*state, 1, PRIORITY_NORMAL, NULL);
    struct fake *other = submit(*state, 2, PRIORITY_NORMAL, NULL);

    hung->hung = true;
    run_for(*state, 1);
    assert_near(other->bytes, 8000.0 * STEP);
    hung->hung = false;
    other->bytes = 0;
    run_for(*state, 0.2);
    assert_near(hung->bytes, (double)other->bytes);
}

static void a_rate_holds_and_can_be_changed(void **state)
{
    struct world *world = *state;
    struct fake *job = submit(world, 1, PRIORITY_NORMAL, NULL);

    pace_set_rate(&job->runner.pace, world->now, MIB);
    run_for(world, 2);
    assert_near(job->bytes, 2.0 * MIB);
    job->bytes = 0;
    pace_set_rate(&job->runner.pace, world->now, 100 * MIB);
    run_for(world, 2);
    assert_near(job->bytes, 200.0 * MIB);
}

static void the_pump_says_when_a_rate_allows_more(void **state)
{
    struct world *world = *state;
    struct fake *job = submit(world, 1, PRIORITY_NORMAL, NULL);

    assert_true(isinf(scheduler_pump(&world->scheduler, world->now)));
    pace_set_rate(&job->runner.pace, world->now, 1024);
    admit_all(world, 0);
    assert_float_equal(scheduler_pump(&world->scheduler, world->now) - world->now, 0.5, 1e-6);
}

static void a_rules_rate_is_shared_fairly_and_binds_no_one_else(void **state)
{
    struct share *share = rule(*state, "slow", (struct grant){.rule_rate = 30 * MIB});
    struct fake *first = submit(*state, 1, PRIORITY_NORMAL, share);
    struct fake *second = submit(*state, 2, PRIORITY_NORMAL, share);
    struct fake *outsider = submit(*state, 3, PRIORITY_NORMAL, NULL);

    run_for(*state, 2);
    assert_near(first->bytes, 30.0 * MIB);
    assert_near(second->bytes, 30.0 * MIB);
    assert_near(outsider->bytes, 16000.0 * STEP - 60.0 * MIB);
}

/* The other traffic carries the clock along, so that the two never compete on their own. */
static void priorities_hold_within_a_rules_rate_beside_other_traffic(void **state)
{
    struct share *share = rule(*state, "slow", (struct grant){.rule_rate = 30 * MIB});
    struct fake *low = submit(*state, 1, PRIORITY_LOW, share);
    struct fake *high = submit(*state, 1, PRIORITY_HIGH, share);

    submit(*state, 2, PRIORITY_NORMAL, NULL);
    run_for(*state, 10);
    assert_in_range(high->bytes, 12 * low->bytes, 20 * low->bytes);
}

static void a_rules_rate_is_not_lost_to_a_user_who_is_busy_elsewhere(void **state)
{
    struct share *share = rule(*state, "slow", (struct grant){.rule_rate = 30 * MIB});
    struct fake *first = submit(*state, 1, PRIORITY_NORMAL, share);
    struct fake *second = submit(*state, 2, PRIORITY_NORMAL, share);

    submit(*state, 1, PRIORITY_NORMAL, NULL);
    run_for(*state, 2);
    assert_near(first->bytes, 30.0 * MIB);
    assert_near(second->bytes, 30.0 * MIB);
}

static void no_job_starves_where_groups_contend(void **state)
{
    struct world *world = *state;
    struct share *share = rule(world, "wide", (struct grant){.rule_commands = 100});
    struct fake *starved = submit(world, 1, PRIORITY_NORMAL, share);

    submit(world, 1, PRIORITY_NORMAL, rule(world, "other", share->grant))->elsewhere = true;
    submit(world, 2, PRIORITY_NORMAL, NULL);
    world->free_slots = 1;
    run_for(world, 1);
    starved->bytes = 0;
    run_for(world, 3);
    assert_true(starved->bytes > 0);
}

static void commands_in_flight_are_limited_by_job_and_by_rule(void **state)
{
    struct world *world = *state;
    struct share *share = rule(world, "narrow", (struct grant){.rule_commands = 3});
    struct fake *first = submit(world, 1, PRIORITY_NORMAL, share);
    struct fake *second = submit(world, 2, PRIORITY_NORMAL, share);
    struct fake *own = submit(world, 3, PRIORITY_NORMAL, NULL);

    own->runner.max_in_flight = 2;
    run_for(world, 0.01);
    scheduler_pump(&world->scheduler, world->now);
    assert_int_equal(first->in_flight + second->in_flight, 3);
    assert_int_equal(own->in_flight, 2);
}

static void a_full_lane_holds_up_no_other(void **state)
{
    struct world *world = *state;

    for (int i = 0; i < LANE_WIDTH + 2; i++)
        submit(world, 1, PRIORITY_NORMAL, NULL);
    assert_int_equal(admit_all(world, 0), LANE_WIDTH);
    submit(world, 2, PRIORITY_NORMAL, NULL);
    submit(world, 1, PRIORITY_HIGH, NULL);
    assert_int_equal(admit_all(world, 0), 2);
    stop(&world->jobs[5]);
    assert_ptr_equal(admit_one(world, 0), &world->jobs[LANE_WIDTH]);
    assert_null(admit_one(world, 0));
}

static void places_under_a_rule_go_by_weight_and_starve_no_one(void **state)
{
    struct world *world = *state;
    struct share *share = rule(world, "single", (struct grant){.rule_jobs = 1});
    int low = 0;

    for (int i = 0; i < 40; i++) {
        submit(world, 1, PRIORITY_LOW, share);
        submit(world, 2, PRIORITY_HIGH, share);
    }
    for (int i = 0; i < 34; i++) {
        struct fake *job = admit_one(world, 0);

        assert_non_null(job);
        assert_null(admit_one(world, 0));
        low += job->lane->key.priority == PRIORITY_LOW;
        assert_true(i > 0 || low == 0);
        stop(job);
    }
    assert_int_equal(low, 2);
}

static void a_job_waits_outside_its_window(void **state)
{
    struct world *world = *state;
    struct window night = {0};
    struct error error;

    assert_int_equal(window_add(&night, "Mon 22:00-06:00", &error), 0);

    struct share *share = rule(world, "night", (struct grant){.window = &night});
    struct fake *job = submit(world, 1, PRIORITY_HIGH, share);
    struct fake *other = submit(world, 1, PRIORITY_HIGH, NULL);

    assert_true(queue_has_windows(&world->queue));
    assert_ptr_equal(admit_one(world, MONDAY_MIDNIGHT + 3 * HOUR), other);
    assert_null(admit_one(world, MONDAY_MIDNIGHT + 22 * HOUR - 1));
    assert_ptr_equal(admit_one(world, MONDAY_MIDNIGHT + 22 * HOUR), job);
    assert_null(lane_closed_share(job->lane, MONDAY_MIDNIGHT + 30 * HOUR - 1));
    assert_ptr_equal(lane_closed_share(job->lane, MONDAY_MIDNIGHT + 30 * HOUR), share);
    /* The clock is set back. */
    assert_null(lane_closed_share(job->lane, MONDAY_MIDNIGHT + 23 * HOUR));
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(priorities_share_sixteen_to_four_to_one),
        TEST(many_jobs_win_a_user_no_larger_share),
        TEST(an_urgent_job_gets_the_next_free_slots),
        TEST(a_job_that_hung_saves_up_no_turns),
        TEST(a_rate_holds_and_can_be_changed),
        TEST(the_pump_says_when_a_rate_allows_more),
        TEST(a_rules_rate_is_shared_fairly_and_binds_no_one_else),
        TEST(priorities_hold_within_a_rules_rate_beside_other_traffic),
        TEST(a_rules_rate_is_not_lost_to_a_user_who_is_busy_elsewhere),
        TEST(no_job_starves_where_groups_contend),
        TEST(commands_in_flight_are_limited_by_job_and_by_rule),
        TEST(a_full_lane_holds_up_no_other),
        TEST(places_under_a_rule_go_by_weight_and_starve_no_one),
        TEST(a_job_waits_outside_its_window),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
