/* What is asked of a controller, and when. */
#include "fake_controller.h"
#include "topology/first_scan.h"
#include "topology/tracker.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static uint8_t characteristic(const struct fake *fake)
{
    return graph_reach(fake_controller(fake)->graph, 1, 2).characteristic;
}

static void poll_once(struct fake *fake)
{
    tracker_poll(fake->link.owner);
    world_settle();
}

static int refuse_the_list(struct fake *fake, const struct nvme_command *command)
{
    (void)fake;
    return command->opcode == 0x06 && command->cdw10 == 2 ? 0x4002 : 0;
}

static void test_a_poll_finds_a_new_namespace_without_the_list(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake->identify[516] = 3; /* NN */
    fake->intercept = refuse_the_list;
    fake_send(fake, LINK_UP, 0);
    world_run_until(world_namespace_count() == 2);
    world_settle();
    fake_put_namespace(fake, 3, 3);
    poll_once(fake);
    assert_int_equal(world_namespace_count(), 3);
}

static void test_features_keep_other_bits_and_return_after_a_reset(void **state)
{
    struct fake *fake = fake_add("kernel", "nvme0");

    (void)state;
    for (int reset = 0; reset < 2; reset++) {
        fake->notices = 0x200;
        memcpy(fake->behavior, (uint8_t[]){1, 0, 1, 0, 0, 0, 7}, 7);
        fake_tell(fake, LINK_UP, 0);
        assert_int_equal(fake->notices, 0x60200);
        assert_memory_equal(fake->behavior, ((uint8_t[]){1, 0, 1, 0, 0xc, 0, 7}), 7);
        assert_int_equal(fake_controller(fake)->formats_usable, 0xf);
    }
    assert_int_equal(topology_totals(world.topology)->resets, 1);
    assert_int_equal(fake_start("tcp", "own")->notices, 0x60900);
}

static void test_linux_keeps_its_logs(void **state)
{
    struct fake *kernel = fake_start("kernel", "nvme0");
    struct fake *own = fake_start("tcp", "own");

    (void)state;
    fake_tell(kernel, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_int_equal(kernel->log_reads[0x04], 0);
    assert_int_equal(kernel->log_reads[0x0c], 2);
    assert_int_equal(kernel->unmasking_reads[0x0c], 0);
    assert_int_equal(kernel->unmasking_reads[0x1a], 2);
    assert_int_equal(own->unmasking_reads[0x04], 2);
    assert_int_equal(own->unmasking_reads[0x0c], 2);
}

static int refuse_formats(struct fake *fake, const struct nvme_command *command)
{
    bool refused = command->opcode == 0x09 && command->cdw10 == 0x16;

    fake->strikes += refused;
    return refused ? -EACCES : 0;
}

static void test_a_refusal_by_linux_is_explained_and_respected(void **state)
{
    struct fake *fake = fake_add("kernel", "nvme0");
    const struct controller *controller = fake_controller(fake);

    (void)state;
    fake->intercept = refuse_formats;
    fake_tell(fake, LINK_UP, 0);
    assert_int_equal(controller->formats_usable, 0x3);
    assert_contains(controller->format_problem, "Linux refuses");
    assert_contains(controller->format_problem, "--connect tcp://192.0.2.1:4420/" FAKE_NQN);
    poll_once(fake);
    assert_int_equal(fake->strikes, 1);

    fake->behavior[4] = 0xc;
    fake_tell(fake, LINK_UP, 0);
    assert_int_equal(controller->formats_usable, 0xf);
    assert_null(controller->format_problem);
}

static void test_a_burst_costs_three_commands_and_no_change_is_no_news(void **state)
{
    struct fake *fake = fake_start("tcp", "c");
    const struct nvme_namespace *ns = world_find("nsid:1");
    uint64_t epoch = ns->epoch, reach_version = ns->reach_version;

    (void)state;
    fake->commands = world.announcements = 0;
    fake_join(fake, 3);
    for (int i = 0; i < 100; i++)
        fake_send(fake, LINK_NOTICE, NOTICE_OF_ASSOCIATIONS);
    world_settle();
    assert_int_equal(fake->commands, 3);
    assert_int_equal(characteristic(fake), 3);
    assert_int_equal(topology_totals(world.topology)->notices[NOTICE_ASSOCIATIONS], 100);

    fake_join(fake, 3);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_ANA);
    poll_once(fake);
    assert_int_equal(world.announcements, 1);
    assert_int_equal(ns->reach_version, reach_version + 1);
    assert_int_equal(ns->epoch, epoch);
}

static void test_only_changed_namespaces_are_identified_again(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    for (uint16_t nsid = 3; nsid <= 2048; nsid++)
        fake->namespaces[nsid] =
            (struct fake_namespace){.blocks = 1, .uuid = nsid, .block_shift = 9};
    fake_tell(fake, LINK_UP, 0);
    assert_int_equal(world_namespace_count(), 2048);
    assert_int_equal(fake->namespace_identifies, 2048);

    fake_put_namespace(fake, 1500, 1500);
    fake_put_namespace(fake, 2050, 2050);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_int_equal(fake->namespace_identifies, 2050);
    assert_contains(world.heard, "#1500 was resized from 1 to 1000 blocks");
    assert_contains(world.heard, "#2050 appeared");
}

static void test_polls_find_what_no_notice_told(void **state)
{
    struct fake *fake = fake_start("kernel", "nvme0");
    uint64_t epoch = world_find("nsid:1")->epoch;

    (void)state;
    fake_join(fake, 3);
    fake->namespaces[1].block_shift = 12;
    fake_put_namespace(fake, 7, 7);
    poll_once(fake);
    assert_int_equal(characteristic(fake), 3);
    assert_int_equal(world_find("nsid:1")->format.block_size, 4096);
    assert_non_null(world_find("nsid:7"));
    assert_int_equal(world_find("nsid:1")->epoch, epoch);

    /* A reset that nothing told of, after which the count happens to be what it was. */
    fake->notices = fake->behavior[4] = 0;
    fake->associations.bytes[32] = 1;
    poll_once(fake);
    assert_int_equal(characteristic(fake), 1);
    assert_int_equal(fake->behavior[4], 0xc);
    assert_int_not_equal(world_find("nsid:1")->epoch, epoch);
}

static int disturbance;

static int disturb(struct fake *fake, const struct nvme_command *command)
{
    (void)command;
    if (--fake->strikes)
        return 0;
    if (disturbance)
        return disturbance;
    fake_join(fake, 2);
    fake->namespaces[2].blocks++;
    fake_send(fake, fake->namespaces[2].blocks % 2 ? LINK_UP : LINK_NOTICE, 0);
    return 0;
}

/* A transient status, two lasting ones, a lost path, and an event, at each command in turn. */
static void test_any_one_disturbance_is_overcome(void **state)
{
    static const int disturbances[] = {0x006, 0x4006, 0x4002, -ENOTCONN, 0, 0};
    struct fake *fake = fake_start("tcp", "c");
    const struct controller *controller = fake_controller(fake);
    struct nvme_namespace *ns = namespace_ref(world_find("nsid:2"));
    int commands = (int)fake->commands;

    (void)state;
    fake->intercept = disturb;
    for (size_t i = 0; i < ARRAY_SIZE(disturbances) * (size_t)commands; i++) {
        disturbance = disturbances[i % ARRAY_SIZE(disturbances)];
        fake->strikes = 1 + (int)(i / ARRAY_SIZE(disturbances));
        fake->notices = fake->behavior[4] = 0;
        fake_join(fake, 2);
        fake_send(fake, LINK_UP, 0);
        world_run_until(controller->ready && controller->graph && fake->notices &&
                        controller->formats_usable == 0xf && TAILQ_FIRST(&ns->ports)->usable &&
                        ns->blocks == fake->namespaces[2].blocks);
        assert_ptr_equal(world_find("nsid:2"), ns);
    }
    namespace_unref(ns);
}

static int fail_second_namespace(struct fake *fake, const struct nvme_command *command)
{
    bool fails = command->opcode == 0x06 && command->cdw10 == 0 && command->nsid == 2;

    fake->strikes += fails && !world.scanned;
    return fails ? 0x006 : 0;
}

static void test_one_broken_namespace_spares_the_rest(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake->intercept = fail_second_namespace;
    fake_send(fake, LINK_UP, 0);
    world_run_until(world.scanned);
    assert_int_equal(fake->strikes, 3 * 4);
    assert_true(TAILQ_FIRST(&world_find("nsid:1")->ports)->usable);
    assert_null(world_find("nsid:2"));
    fake->intercept = NULL;
    world_run_until(world_find("nsid:2"));
}

static void test_the_first_scan_waits_for_all_but_the_dead(void **state)
{
    struct fake *down = fake_add("tcp", "down");
    struct fake *slow = fake_add("tcp", "slow");

    (void)state;
    down->link.problem = "refused";
    slow->hung = true;
    fake_send(slow, LINK_UP, 0);
    fake_tell(down, LINK_DOWN, 0);
    assert_contains(world.heard, "controller: down is not ready: refused");
    assert_false(world.scanned);
    slow->hung = false;
    world_settle();
    assert_true(world.scanned);
}

static void note_time(void *time)
{
    *(double *)time = monotonic_now();
}

/* A large journal is read between the opening and the loop's first turn. */
static void test_the_time_before_the_loop_runs_is_no_silence(void **state)
{
    static double ended_at;
    const struct first_scan_spec spec = {0.05, 0.05, note_time, &ended_at};
    struct first_scan *scan = first_scan_start(world.loop, &spec);

    (void)state;
    first_scan_hold(scan);
    usleep(100000);

    double first_turn = monotonic_now();
    world_run_until(ended_at > 0);
    assert_true(ended_at >= first_turn + spec.silence_seconds);
    free(scan);
}

static struct topology_options hands_off = {.no_kernel = true, .hands_off = true};

static int forbid_changes(struct fake *fake, const struct nvme_command *command)
{
    (void)fake;
    assert_int_not_equal(command->opcode, 0x09);
    assert_true(command->opcode != 0x02 || (uint8_t)command->cdw10 == 0 ||
                command->cdw10 >> 15 & 1);
    return 0;
}

static void test_hands_off_sets_no_feature_and_clears_no_notice_of_linux(void **state)
{
    struct fake *fake = fake_add("kernel", "nvme0");

    (void)state;
    fake->intercept = forbid_changes;
    fake_tell(fake, LINK_UP, 0);
    assert_contains(fake_controller(fake)->format_problem, "changes nothing");
    assert_contains(fake_controller(fake)->notice_problem, "changes nothing");
    fake_join(fake, 3);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_ASSOCIATIONS);
    assert_int_equal(characteristic(fake), 3);

    /* What someone else has enabled is used, and an association of its own is set up as ever. */
    fake->behavior[4] = 0xc;
    poll_once(fake);
    assert_int_equal(fake_controller(fake)->formats_usable, 0xf);
    assert_int_equal(fake_start("tcp", "own")->notices, 0x60900);
}

static void test_a_notice_that_could_not_be_heard_is_not_enabled(void **state)
{
    struct fake *no_kmsg = fake_add("kernel", "nvme0");
    struct fake *no_request = fake_add("kernel", "nvme1");

    (void)state;
    no_kmsg->link.notices = NULL;
    put_field(no_request->identify + 92, 4, 0x20000);
    fake_tell(no_kmsg, LINK_UP, 0);
    fake_tell(no_request, LINK_UP, 0);
    assert_int_equal(no_kmsg->notices | no_request->notices, 0);
    assert_contains(fake_controller(no_kmsg)->notice_problem, "/dev/kmsg");
    assert_contains(fake_controller(no_request)->notice_problem, "Linux requests no events");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(test_a_poll_finds_a_new_namespace_without_the_list),
        world_test(test_features_keep_other_bits_and_return_after_a_reset),
        world_test(test_linux_keeps_its_logs),
        world_test(test_a_refusal_by_linux_is_explained_and_respected),
        world_test(test_a_burst_costs_three_commands_and_no_change_is_no_news),
        world_test(test_only_changed_namespaces_are_identified_again),
        world_test(test_polls_find_what_no_notice_told),
        world_test(test_any_one_disturbance_is_overcome),
        world_test(test_one_broken_namespace_spares_the_rest),
        world_test(test_the_first_scan_waits_for_all_but_the_dead),
        world_test(test_the_time_before_the_loop_runs_is_no_silence),
        world_test_with(test_hands_off_sets_no_feature_and_clears_no_notice_of_linux, &hands_off),
        world_test(test_a_notice_that_could_not_be_heard_is_not_enabled),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
