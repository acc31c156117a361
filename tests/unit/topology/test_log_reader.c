/* The reachability logs, on a controller whose transfers hold 8 KiB. */
#include "fake_controller.h"

#define GROUP_COUNT 1000
#define LARGE_GROUP 3000

/* 1,000 small groups, with one in their midst that is larger than a transfer. */
static void describe_large_logs(struct fake *fake, uint8_t characteristic)
{
    uint32_t many[LARGE_GROUP];

    for (uint32_t i = 0; i < LARGE_GROUP; i++)
        many[i] = 10000 + i;
    built_log_restart(&fake->groups);
    built_log_restart(&fake->associations);
    for (uint32_t id = 1; id <= GROUP_COUNT; id++) {
        if (id == GROUP_COUNT / 2)
            built_log_add(&fake->groups, 5000, 0, many, LARGE_GROUP);
        BUILT_LOG_ADD(&fake->groups, id, 0, id);
        BUILT_LOG_ADD(&fake->associations, id, characteristic, id, id + 1);
    }
}

static void assert_graph_is_that_of_the_logs(const struct fake *fake)
{
    struct graph *expected;
    struct error error;

    assert_int_equal(graph_build(fake->groups.bytes, fake->groups.size, fake->associations.bytes,
                                 fake->associations.size, &expected, &error),
                     0);
    assert_true(graph_equal(fake_controller(fake)->graph, expected));
    graph_free(expected);
}

static void assert_unusable(const struct fake *fake, const char *words)
{
    assert_true(fake_controller(fake)->ready);
    assert_null(fake_controller(fake)->graph);
    assert_contains(fake_controller(fake)->graph_problem, words);
}

static void test_pieces_by_byte_and_by_index(void **state)
{
    (void)state;
    for (int by_index = 0; by_index < 2; by_index++) {
        struct fake *fake = fake_add("tcp", "c");

        fake->index_offsets = by_index;
        describe_large_logs(fake, 2);
        fake_tell(fake, LINK_UP, 0);
        assert_graph_is_that_of_the_logs(fake);
        assert_int_equal(fake->indexed_reads > 0, by_index);

        /* Only the first piece may clear the notice. */
        fake->unmasking_reads[0x1a] = fake->unmasking_reads[0x1b] = 0;
        fake_tell(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
        assert_int_equal(fake->unmasking_reads[0x1a], 1);
        assert_int_equal(fake->unmasking_reads[0x1b], 1);
    }
}

static int forbid_offsets(struct fake *fake, const struct nvme_command *command)
{
    (void)fake;
    assert_int_equal(command->cdw12, 0);
    return 0;
}

static void test_a_log_that_fits_a_transfer_is_read_from_its_start(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake->admin.max_transfer = 128 << 10;
    fake->intercept = forbid_offsets;
    describe_large_logs(fake, 2);
    fake_tell(fake, LINK_UP, 0);
    assert_graph_is_that_of_the_logs(fake);

    fake->admin.max_transfer = 8192;
    fake->identify[261] = 0;
    fake_tell(fake, LINK_UP, 0);
    assert_unusable(fake, "larger than one transfer");
}

static int change_at_a_command(struct fake *fake, const struct nvme_command *command)
{
    (void)command;
    if (--fake->strikes)
        return 0;
    built_log_restart(&fake->groups);
    BUILT_LOG_ADD(&fake->groups, 1, 0, 2);
    BUILT_LOG_ADD(&fake->groups, 2, 0, 1);
    fake_join(fake, 3);
    return 0;
}

/* No notice follows the change, so the counts alone must keep the two states apart. */
static void test_a_change_before_any_command_is_never_mixed_in(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake->intercept = change_at_a_command;
    for (int by_index = 0; by_index < 2; by_index++) {
        fake->index_offsets = by_index;
        fake_tell(fake, LINK_UP, 0);
        for (int nth = 1; fake->strikes <= 0; nth++) {
            describe_large_logs(fake, 2);
            fake->strikes = nth;
            fake_tell(fake, LINK_NOTICE, NOTICE_OF_ASSOCIATIONS);
            assert_graph_is_that_of_the_logs(fake);
        }
        fake->strikes = 0;
    }
}

static int churn(struct fake *fake, const struct nvme_command *command)
{
    (void)command;
    fake->groups.bytes[1]++;
    return 0;
}

static void test_a_log_that_never_rests_is_given_up_and_tried_later(void **state)
{
    struct fake *fake = fake_start("tcp", "c");

    (void)state;
    for (int large = 0; large < 2; large++) {
        if (large)
            describe_large_logs(fake, 2);
        fake->intercept = churn;
        fake_send(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
        world_run_until(!fake_controller(fake)->graph);
        assert_unusable(fake, "changed each");
        fake->intercept = NULL;
        world_run_until(fake_controller(fake)->graph);
        assert_graph_is_that_of_the_logs(fake);
    }
}

static void test_bad_logs_leave_no_graph(void **state)
{
    struct fake *fake = fake_start("tcp", "c");

    (void)state;
    fake->groups.bytes[8]++;
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
    assert_unusable(fake, "descriptor 3 of 3 is empty");
    assert_contains(world.heard, "reachability: c has unusable reachability logs");

    put_field(fake->groups.bytes + 20, 4, 0xffffffff);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
    assert_unusable(fake, "more than the limit of 16 MiB");

    put_field(fake->groups.bytes + 20, 4, 100000);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
    assert_unusable(fake, "may be truncated");
    assert_true(TAILQ_FIRST(&world_find("nsid:1")->ports)->usable);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(test_pieces_by_byte_and_by_index),
        world_test(test_a_log_that_fits_a_transfer_is_read_from_its_start),
        world_test(test_a_change_before_any_command_is_never_mixed_in),
        world_test(test_a_log_that_never_rests_is_given_up_and_tried_later),
        world_test(test_bad_logs_leave_no_graph),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
