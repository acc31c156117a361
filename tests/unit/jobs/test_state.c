/* The state machine of a task, for every combination of facts. */
#include "unit.h"

#include "jobs/state.h"

#define FLAG_COUNT 8
#define COMBINATIONS (3U << FLAG_COUNT)

static struct task_facts combination(unsigned number)
{
    return (struct task_facts){
        .wish = number >> FLAG_COUNT,
        .leaving = number & 1,
        .busy = number & 2,
        .claimed = number & 4,
        .may_admit = number & 8,
        .blocked = number & 16,
        .has_turn = number & 32,
        .interrupted = number & 64,
        .sizes_open = number & 128,
    };
}

/* Runs its body for each state `from`, and each `number` of a combination. */
#define FOR_EVERY_CASE                                       \
    for (enum task_state from = 0; from < TASK_GONE; from++) \
        for (unsigned number = 0; number < COMBINATIONS; number++)

static void the_moves_that_are_made_are_exactly_the_legal_ones(void **state)
{
    bool made[TASK_STATE_COUNT][TASK_STATE_COUNT] = {0};

    (void)state;
    FOR_EVERY_CASE
    {
        struct task_facts facts = combination(number);
        enum task_state to = task_state_next(from, &facts);

        made[from][to] |= to != from;
    }
    for (enum task_state from = 0; from < TASK_STATE_COUNT; from++) {
        for (enum task_state to = 0; to < TASK_STATE_COUNT; to++) {
            if (made[from][to] != task_state_may_follow(from, to))
                fail_msg("from %s to %s", task_state_name(from), task_state_name(to));
        }
    }
}

static void a_job_starts_only_when_nothing_speaks_against_it(void **state)
{
    (void)state;
    FOR_EVERY_CASE
    {
        struct task_facts facts = combination(number);
        bool starts = from != TASK_RUNNING && task_state_next(from, &facts) == TASK_RUNNING;
        bool is_next =
            from == TASK_QUEUED ? !facts.sizes_open : from == TASK_MEASURING && !facts.busy;

        assert_int_equal(starts, is_next && facts.has_turn && !facts.blocked && !facts.leaving &&
                                     facts.wish == WISH_RUN);
    }
}

static void nothing_is_given_up_while_it_is_under_way(void **state)
{
    (void)state;
    FOR_EVERY_CASE
    {
        struct task_facts facts = combination(number);

        if (facts.busy && (from == TASK_ADMITTING || from == TASK_MEASURING ||
                           from == TASK_STOPPING || from == TASK_RELEASING))
            assert_int_equal(task_state_next(from, &facts), from);
    }
}

static void a_job_that_is_leaving_is_gone_within_four_moves(void **state)
{
    (void)state;
    FOR_EVERY_CASE
    {
        struct task_facts facts = combination(number);
        enum task_state at = from;

        facts.leaving = true;
        facts.busy = false;
        for (int move = 0; move < 4; move++)
            at = task_state_next(at, &facts);
        assert_int_equal(at, TASK_GONE);
    }
}

static void a_job_goes_through_a_restart_a_wait_and_a_pause(void **state)
{
    static const struct {
        struct task_facts facts;
        enum task_state expected;
    } steps[] = {
        {{.wish = WISH_RUN}, TASK_UNCLAIMED},
        {{.may_admit = true}, TASK_ADMITTING},
        {{.claimed = false}, TASK_UNCLAIMED},
        {{.may_admit = true}, TASK_ADMITTING},
        {{.claimed = true}, TASK_QUEUED},
        {{.blocked = true, .has_turn = true}, TASK_BLOCKED},
        {{.blocked = true}, TASK_BLOCKED},
        {{.blocked = false}, TASK_QUEUED},
        {{.has_turn = true, .sizes_open = true}, TASK_MEASURING},
        {{.has_turn = true, .busy = true}, TASK_MEASURING},
        {{.has_turn = true}, TASK_RUNNING},
        {{.busy = true}, TASK_RUNNING},
        {{.wish = WISH_PAUSE, .busy = true}, TASK_STOPPING},
        {{.wish = WISH_PAUSE}, TASK_PAUSED},
        {{.wish = WISH_PAUSE, .has_turn = true}, TASK_PAUSED},
        {{.wish = WISH_RUN}, TASK_QUEUED},
        {{.has_turn = true}, TASK_RUNNING},
        {{.interrupted = true}, TASK_STOPPING},
        {{.leaving = true}, TASK_RELEASING},
        {{.leaving = true}, TASK_GONE},
    };
    enum task_state at = TASK_UNCLAIMED;

    (void)state;
    for (size_t i = 0; i < sizeof(steps) / sizeof(steps[0]); i++) {
        at = task_state_next(at, &steps[i].facts);
        assert_string_equal(task_state_name(at), task_state_name(steps[i].expected));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_moves_that_are_made_are_exactly_the_legal_ones),
        cmocka_unit_test(a_job_starts_only_when_nothing_speaks_against_it),
        cmocka_unit_test(nothing_is_given_up_while_it_is_under_way),
        cmocka_unit_test(a_job_that_is_leaving_is_gone_within_four_moves),
        cmocka_unit_test(a_job_goes_through_a_restart_a_wait_and_a_pause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
