#include "fake_controller.h"

#include <errno.h>

#define PENDING 1000000

/* What the namespace was like when the answer came. */
struct answer {
    struct confirmation confirmation;
    struct nvme_namespace *ns;
    int status;
    struct nvme_namespace seen;
};

static void on_answer(struct confirmation *confirmation, int status)
{
    struct answer *answer = container_of(confirmation, struct answer, confirmation);

    assert_int_equal(answer->status, PENDING);
    answer->status = status;
    answer->seen = *answer->ns;
}

static void ask(struct answer *answer)
{
    *answer = (struct answer){
        .confirmation.done = on_answer, .ns = world_find("nsid:1"), .status = PENDING};
    namespace_confirm(answer->ns, &answer->confirmation);
    assert_int_equal(answer->status, PENDING);
}

static struct answer confirm(void)
{
    struct answer answer;

    ask(&answer);
    world_run_until(answer.status != PENDING);
    return answer;
}

static void test_callers_of_one_turn_share_one_round_trip(void **state)
{
    struct fake *fake = fake_start("tcp", "c");
    struct answer answers[3];

    (void)state;
    fake->commands = world.announcements = 0;
    fake->hung = true;
    ask(&answers[0]);
    ask(&answers[1]);
    world_settle();
    assert_non_null(TAILQ_NEXT(TAILQ_FIRST(&fake->requests), entry));

    /* The commands under way may have been executed before this one asked. */
    ask(&answers[2]);
    fake->hung = false;
    world_settle();
    for (size_t i = 0; i < ARRAY_SIZE(answers); i++)
        assert_int_equal(answers[i].status, 0);
    assert_int_equal(fake->commands, 4);
    assert_int_equal(world.announcements, 0);
}

static void test_changes_that_no_notice_told_of_are_found(void **state)
{
    struct fake *fake = fake_start("tcp", "c");

    (void)state;
    fake->namespaces[1].block_shift = 12;

    struct answer answer = confirm();
    assert_int_equal(answer.status, 0);
    assert_int_equal(answer.seen.format.block_size, 4096);

    for (int detached = 0; detached < 2; detached++) {
        fake->namespaces[1].uuid = 77;
        fake->namespaces[1].blocks *= !detached;
        answer = confirm();
        assert_int_equal(answer.status, 0);
        assert_int_equal(answer.seen.state, NAMESPACE_GONE);
    }
}

static void tell_of_a_reset(struct fake *fake)
{
    fake_send(fake, LINK_UP, 0);
}

static void tell_of_removal(struct fake *fake)
{
    fake_send(fake, LINK_REMOVED, 0);
}

static void test_waiting_events_of_every_controller_come_first(void **state)
{
    struct fake *asked = fake_start("tcp", "a");
    struct fake *other = fake_start("tcp", "b");
    uint64_t epoch = world_find("nsid:1")->epoch;

    (void)state;
    other->drain = tell_of_a_reset;
    assert_int_not_equal(confirm().seen.epoch, epoch);
    asked->drain = other->drain = tell_of_removal;
    assert_int_equal(confirm().status, -ENOTCONN);
}

static void tell_of_a_successor(struct fake *fake)
{
    fake_put_namespace(fake, 1, 0);
    fake_send(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
}

static void test_a_waiting_notice_is_read_first(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake_put_namespace(fake, 1, 0);
    fake_tell(fake, LINK_UP, 0);
    fake->drain = tell_of_a_successor;
    assert_int_equal(confirm().seen.state, NAMESPACE_GONE);
}

static int fail_all(struct fake *fake, const struct nvme_command *command)
{
    (void)fake, (void)command;
    return 0x4006;
}

static void test_failures_are_passed_on(void **state)
{
    struct fake *fake = fake_start("tcp", "c");
    struct answer answer;

    (void)state;
    fake->intercept = fail_all;
    assert_int_equal(confirm().status, 0x4006);
    fake_send(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_int_equal(confirm().status, 0x4006);
    fake_send(fake, LINK_UP, 0);
    assert_int_equal(confirm().status, 0x4006);

    fake->hung = true;
    ask(&answer);
    world_settle();
    fake_tell(fake, LINK_DOWN, 0);
    assert_int_equal(answer.status, -ENOTCONN);
    assert_int_equal(confirm().status, -ENOTCONN);
}

static bool freshen(struct answer *answer)
{
    *answer = (struct answer){
        .confirmation.done = on_answer, .ns = world_find("nsid:1"), .status = PENDING};
    return namespace_freshen(answer->ns, &answer->confirmation);
}

static void test_only_linux_is_asked_about_a_reformat_and_not_for_long(void **state)
{
    struct answer answer;

    (void)state;
    fake_start("tcp", "own");
    assert_false(freshen(&answer));

    struct fake *fake = fake_add("kernel", "nvme0");
    fake->namespaces[1].node.channel = &fake->io;
    fake_tell(fake, LINK_UP, 0);
    fake->hung = true;
    assert_true(freshen(&answer));
    world_run_until(answer.status != PENDING);
    assert_int_equal(answer.status, -ETIMEDOUT);
    assert_false(freshen(&answer));

    fake->hung = false;
    world_run_until(freshen(&answer));
    fake->namespaces[1].block_shift = world.fakes[0]->namespaces[1].block_shift = 12;
    world_run_until(answer.ns->format.block_size == 4096 && answer.status != PENDING);
}

static void test_a_request_waits_until_every_controller_has_been_read(void **state)
{
    struct fake *first = fake_start("tcp", "a");
    struct fake *second = fake_start("tcp", "b");
    struct answer answer;

    (void)state;
    second->hung = true;
    fake_send(first, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_true(freshen(&answer));
    world_settle();
    assert_true(TAILQ_FIRST(&answer.ns->ports)->usable);
    assert_int_equal(answer.status, PENDING);

    /* A further notice comes before the last controller is through. */
    first->hung = true;
    second->hung = false;
    fake_tell(first, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_int_equal(answer.status, PENDING);
    first->hung = false;
    world_settle();
    assert_int_equal(answer.status, 0);
    assert_false(freshen(&answer));
}

static void test_a_reading_that_hangs_holds_up_one_request(void **state)
{
    struct fake *fake = fake_start("tcp", "c");
    struct answer answer;

    (void)state;
    fake->hung = true;
    fake_tell(fake, LINK_UP, 0);
    assert_true(freshen(&answer));
    world_run_until(answer.status != PENDING);
    assert_int_equal(answer.status, -ETIMEDOUT);
    assert_false(freshen(&answer));
}

static struct answer last_answer;

static void test_closing_fails_what_is_pending(void **state)
{
    fake_start("tcp", "c")->hung = true;
    ask(&last_answer);
    world_settle();
    world_close(state);
    assert_int_equal(last_answer.status, -ENOTCONN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(test_callers_of_one_turn_share_one_round_trip),
        world_test(test_changes_that_no_notice_told_of_are_found),
        world_test(test_waiting_events_of_every_controller_come_first),
        world_test(test_a_waiting_notice_is_read_first),
        world_test(test_failures_are_passed_on),
        world_test(test_only_linux_is_asked_about_a_reformat_and_not_for_long),
        world_test(test_a_request_waits_until_every_controller_has_been_read),
        world_test(test_a_reading_that_hangs_holds_up_one_request),
        cmocka_unit_test_setup(test_closing_fails_what_is_pending, world_open),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
