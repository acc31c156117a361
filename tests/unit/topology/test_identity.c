/* Which namespaces are one, which ports they have, and what their names resolve to. */
#include "fake_controller.h"

#include <errno.h>
#include <sys/sysmacros.h>

#define FIRST_WWID "uuid.00000000-0000-0000-0000-000000000001"

static struct channel nodes[2] = {{.max_transfer = 1 << 19}, {.max_transfer = 1 << 19}};

static void give_node(struct fake *fake, unsigned node, const char *wwid)
{
    fake->namespaces[1].node = (struct link_namespace){.channel = &nodes[node],
                                                       .wwid = wwid,
                                                       .block_path = "/dev/nvme0n1",
                                                       .block_device = makedev(259, node)};
    fake_tell(fake, LINK_NAMESPACES, 0);
}

static const struct port *best_port(const struct nvme_namespace *ns)
{
    return TAILQ_FIRST(&ns->ports);
}

static void assert_gone(struct nvme_namespace *ns)
{
    assert_int_equal(ns->state, NAMESPACE_GONE);
    assert_null(best_port(ns));
    assert_ptr_not_equal(topology_find(world.topology, ns->identity), ns);
    namespace_unref(ns);
}

static void assert_error(const char *name, int code, const char *words)
{
    struct namespace_window window;
    struct error error;

    assert_int_equal(topology_resolve(world.topology, name, &window, &error), -code);
    assert_contains(error.message, words);
}

static void set_ana(struct fake *fake, uint8_t ana)
{
    built_log_restart(&fake->ana);
    BUILT_LOG_ADD(&fake->ana, 1, ana, 1, 2);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_ANA);
}

static void test_paths_gather_into_ports(void **state)
{
    struct fake *own = fake_start("tcp", "own");
    struct fake *a = fake_start("kernel", "nvme0");
    struct fake *b = fake_add("kernel", "nvme1");
    const struct nvme_namespace *ns = world_find("nsid:1");
    uint64_t epoch = ns->epoch;

    (void)state;
    b->identify[77] = 4;
    fake_tell(b, LINK_UP, 0);
    give_node(a, 0, FIRST_WWID);
    give_node(b, 0, FIRST_WWID);
    assert_int_equal(world_namespace_count(), 2);
    assert_string_equal(ns->name, "/dev/nvme0n1");
    assert_int_equal(ns->epoch, epoch + 1);
    assert_int_equal(best_port(ns)->controller_count, 2);
    assert_int_equal(best_port(ns)->max_transfer, 64 << 10);

    uint64_t id = best_port(ns)->id;
    set_ana(a, PATH_INACCESSIBLE);
    assert_contains(world.heard, "path: /dev/nvme0n1 has the ANA state \"inaccessible\" on nvme0");
    assert_int_equal(best_port(ns)->controller_count, 1);
    assert_ptr_equal(best_port(ns)->controllers[0], fake_controller(b));
    set_ana(b, PATH_NON_OPTIMIZED);
    assert_ptr_equal(best_port(ns)->channel, &own->io);
    assert_int_equal(namespace_path_state(ns, fake_controller(b)), PATH_NON_OPTIMIZED);

    fake_tell(own, LINK_DOWN, 0);
    assert_int_equal(best_port(ns)->id, id);
    assert_false(TAILQ_NEXT(best_port(ns), entry)->usable);
    assert_int_equal(ns->epoch, epoch + 2);
}

static void test_a_path_that_is_being_read_still_counts_under_linux(void **state)
{
    struct fake *a = fake_start("kernel", "nvme0");
    struct fake *b = fake_start("kernel", "nvme1");
    const struct nvme_namespace *ns = world_find("nsid:1");

    (void)state;
    give_node(a, 0, FIRST_WWID);
    give_node(b, 0, FIRST_WWID);
    a->hung = true;
    fake_tell(a, LINK_UP, 0);
    assert_true(best_port(ns)->usable);
    assert_int_equal(best_port(ns)->controller_count, 2);
    assert_ptr_equal(best_port(ns)->controllers[0], fake_controller(b));
}

static void test_a_takeover_suspends_every_path_and_ends_the_namespace(void **state)
{
    struct fake *a = fake_start("tcp", "a");
    struct fake *b = fake_start("tcp", "b");
    struct nvme_namespace *ns = namespace_ref(world_find("nsid:1"));

    (void)state;
    b->hung = true;
    fake_put_namespace(a, 1, 77);
    fake_send(a, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_false(best_port(ns)->usable);
    assert_contains(world.heard, "path: a may have other namespaces");
    world_settle();
    assert_string_not_equal(world_find("nsid:1")->identity, ns->identity);
    assert_gone(ns);
}

static void test_a_successor_does_not_get_the_device_of_its_predecessor(void **state)
{
    struct fake *fake = fake_start("kernel", "nvme0");

    (void)state;
    give_node(fake, 0, FIRST_WWID);
    fake_put_namespace(fake, 1, 0x77);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_null(best_port(world_find("nsid:1")));
    give_node(fake, 1, "uuid.00000000-0000-0000-0000-000000000077");
    assert_true(best_port(world_find("nsid:1"))->usable);
}

static void test_a_wwid_that_linux_made_up_changes_no_identity(void **state)
{
    struct fake *fake = fake_start("kernel", "nvme0");
    struct nvme_namespace *ns = world_find("nsid:1");

    (void)state;
    give_node(fake, 0, "nvme.1b36-61-51454d55-00000001");
    assert_true(best_port(ns)->usable);
    assert_string_equal(ns->wwid, "nvme.1b36-61-51454d55-00000001");
    assert_string_equal(ns->identity, FIRST_WWID "@" FAKE_NQN);
    assert_ptr_equal(world_find("NVME.1B36-61-51454D55-00000001"), ns);
    assert_ptr_equal(world_find(FIRST_WWID), ns);
}

static void test_write_zeroes_is_avoided_where_linux_avoids_it(void **state)
{
    struct fake *fake = fake_start("kernel", "nvme0");

    (void)state;
    give_node(fake, 0, FIRST_WWID);
    assert_int_equal(best_port(world_find("nsid:1"))->max_zero_blocks, 65536);
    fake->namespaces[1].node.avoid_write_zeroes = true;
    fake_tell(fake, LINK_NAMESPACES, 0);
    assert_int_equal(best_port(world_find("nsid:1"))->max_zero_blocks, 0);
}

static void test_a_namespace_outlives_its_controller(void **state)
{
    struct fake *fake = fake_start("tcp", "first");
    struct nvme_namespace *kept = namespace_ref(world_find("nsid:1"));
    struct nvme_namespace *replaced = namespace_ref(world_find("nsid:2"));
    uint64_t epoch = kept->epoch, port = best_port(kept)->id;

    (void)state;
    fake_tell(fake, LINK_REMOVED, 0);
    assert_int_equal(world_namespace_count(), 0);
    assert_int_equal(kept->state, NAMESPACE_PRESENT);
    assert_null(best_port(kept));
    assert_ptr_equal(topology_find(world.topology, kept->identity), kept);

    fake = fake_add("tcp", "second");
    fake_put_namespace(fake, 2, 77);
    fake_tell(fake, LINK_UP, 0);
    assert_ptr_equal(world_find("nsid:1"), kept);
    assert_int_not_equal(kept->epoch, epoch);
    assert_int_not_equal(best_port(kept)->id, port);
    assert_gone(replaced);
    fake_tell(fake, LINK_REMOVED, 0);
    namespace_unref(kept);
}

static struct nvme_namespace *hold_one_without_id(void)
{
    struct nvme_namespace *ns = namespace_ref(world_find("nsid:1"));

    assert_false(ns->unique);
    assert_true(best_port(ns)->usable);
    return ns;
}

static void test_without_an_id_every_doubt_over_tcp_is_a_replacement(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake_put_namespace(fake, 1, 0);
    fake_tell(fake, LINK_UP, 0);

    struct nvme_namespace *ns = hold_one_without_id();
    fake_put_namespace(fake, 3, 3);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_ptr_equal(world_find("nsid:1"), ns);
    fake_put_namespace(fake, 1, 0);
    fake_tell(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_string_not_equal(world_find("nsid:1")->identity, ns->identity);
    assert_gone(ns);
    ns = hold_one_without_id();
    fake_tell(fake, LINK_UP, 0);
    assert_gone(ns);
    ns = hold_one_without_id();
    fake_tell(fake, LINK_REMOVED, 0);
    assert_gone(ns);
}

static void test_without_an_id_a_namespace_lasts_as_long_as_its_device(void **state)
{
    struct fake *fake = fake_add("kernel", "nvme0");

    (void)state;
    fake_put_namespace(fake, 1, 0);
    fake_tell(fake, LINK_UP, 0);
    give_node(fake, 0, "nvme.0-1");

    struct nvme_namespace *ns = hold_one_without_id();
    fake_tell(fake, LINK_DOWN, 0);
    fake_tell(fake, LINK_UP, 0);
    assert_ptr_equal(world_find("nsid:1"), ns);
    give_node(fake, 1, "nvme.0-1");
    assert_gone(ns);
    namespace_unref(hold_one_without_id());
}

static void test_an_id_that_namespaces_share_identifies_none(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake_put_namespace(fake, 3, 1);
    fake_tell(fake, LINK_UP, 0);
    assert_false(world_find("nsid:1")->unique);
    assert_true(world_find("nsid:2")->unique);
    assert_string_not_equal(world_find("nsid:1")->identity, world_find("nsid:3")->identity);
    assert_error(FIRST_WWID, ENOTUNIQ, "it could be nsid:1, nsid:3");
}

static void test_drives_that_share_their_nqn_and_ids_stay_apart(void **state)
{
    (void)state;
    for (int i = 0; i < 2; i++) {
        struct fake *fake = fake_add("kernel", i ? "nvme1" : "nvme0");

        fake->link.address = NULL;
        fake->identify[76] = 0;
        fake->identify[4] += i;
        fake_tell(fake, LINK_UP, 0);
    }

    const struct nvme_namespace *first = TAILQ_FIRST(topology_namespaces(world.topology));
    const struct nvme_namespace *third = TAILQ_NEXT(TAILQ_NEXT(first, entry), entry);
    assert_int_equal(world_namespace_count(), 4);
    assert_string_equal(first->wwid, third->wwid);
    assert_string_not_equal(first->identity, third->identity);
    assert_string_not_equal(first->nqn, third->nqn);
}

static struct fake *add_drive(const char *name, char serial)
{
    struct fake *fake = fake_add("kernel", name);

    fake->link.address = NULL;
    fake->link.is_pcie = true;
    fake->identify[4] = (uint8_t)serial;
    return fake;
}

static void test_drives_that_claim_peers_are_one_only_with_one_serial_number(void **state)
{
    (void)state;
    fake_tell(add_drive("nvme0", 'a'), LINK_UP, 0);
    fake_tell(add_drive("nvme1", 'a'), LINK_UP, 0);
    assert_int_equal(world_namespace_count(), 2);
    assert_non_null(world_find(FAKE_NQN "#1"));
    assert_ptr_equal(topology_find(world.topology, FIRST_WWID "@" FAKE_NQN), world_find("nsid:1"));

    /* An identity from an old journal could now mean either drive. */
    fake_tell(add_drive("nvme2", 'b'), LINK_UP, 0);
    assert_int_equal(world_namespace_count(), 4);
    assert_null(topology_find(world.topology, FIRST_WWID "@" FAKE_NQN));
    assert_error(FAKE_NQN "#1", ENOTUNIQ, "is ambiguous");
}

enum suspend_case {
    ONLY_IDS_CHANGE,
    NOT_PCIE,
    IDS_ARE_TRUSTED,
    SERIAL_CHANGES,
    SIZE_CHANGES,
    FORMAT_CHANGES,
    DEVICE_CHANGES,
    SUSPEND_CASE_COUNT,
};

static bool survives_a_suspend(enum suspend_case change)
{
    const char *wwid = change == IDS_ARE_TRUSTED ? FIRST_WWID : "nvme.1e4b-61-4d-00000001";
    struct fake *fake = add_drive("nvme0", 'a');

    fake->link.is_pcie = change != NOT_PCIE;
    fake_tell(fake, LINK_UP, 0);
    give_node(fake, 0, wwid);

    struct nvme_namespace *ns = namespace_ref(world_find("nsid:1"));
    fake_tell(fake, LINK_DOWN, 0);
    fake->namespaces[1].uuid = 77;
    fake->identify[4] += change == SERIAL_CHANGES;
    fake->namespaces[1].blocks += change == SIZE_CHANGES;
    fake->namespaces[1].block_shift += change == FORMAT_CHANGES;
    if (change == DEVICE_CHANGES)
        give_node(fake, 1, wwid);
    fake_tell(fake, LINK_UP, 0);

    bool survived = best_port(ns) && best_port(ns)->usable;
    assert_int_equal(world_find("nsid:1") == ns, survived);
    namespace_unref(ns);
    return survived;
}

static void test_only_distrusted_ids_of_an_unchanged_drive_may_change(void **state)
{
    for (enum suspend_case change = 0; change < SUSPEND_CASE_COUNT; change++) {
        assert_int_equal(survives_a_suspend(change), change == ONLY_IDS_CHANGE);
        world_close(state);
        world_open(state);
    }
}

static int fail_descriptors(struct fake *fake, const struct nvme_command *command)
{
    bool fails = command->opcode == 0x06 && command->cdw10 == 3;

    fake->strikes += fails;
    return fails ? 0x006 : 0;
}

static void test_only_a_drive_may_fail_its_descriptors_in_a_way_that_invites_a_retry(void **state)
{
    struct fake *drive = add_drive("nvme0", 'a');
    struct fake *target = fake_add("tcp", "c");

    (void)state;
    drive->intercept = target->intercept = fail_descriptors;
    fake_send(drive, LINK_UP, 0);
    fake_send(target, LINK_UP, 0);
    world_run_until(world.scanned);
    assert_int_equal(world_namespace_count(), 2);
    assert_int_equal(namespace_path_state(world_find("nsid:1"), fake_controller(drive)),
                     PATH_OPTIMIZED);
    drive->strikes = 0;
    fake_tell(drive, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_int_equal(drive->strikes, 0);
}

static void test_other_command_sets_are_listed_without_blocks(void **state)
{
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    fake->namespaces[2].command_set = 3;
    fake_tell(fake, LINK_UP, 0);
    assert_int_equal(world_find("nsid:2")->format.command_set, 3);
    assert_int_equal(world_find("nsid:2")->format.block_size, 0);
    assert_int_equal(namespace_group(world_find("nsid:2"))->id, 2);
}

static void test_names(void **state)
{
    static const char *const malformed[] = {"nsid:",   "nsid:0",          "nsid:-1", "nsid:h",
                                            "nsid:1x", "nsid:4294967297", "a#",      "nsid:0x"};
    struct fake *fake = fake_add("tcp", "c");

    (void)state;
    assert_error("nsid:1", ENOENT, "c is not ready");
    for (uint16_t nsid = 3; nsid <= 10; nsid++)
        fake_put_namespace(fake, nsid, nsid);
    fake_tell(fake, LINK_UP, 0);
    assert_int_equal(world_find("NSID:010")->nsid, 10);
    assert_int_equal(world_find("nsid: 0ah")->nsid, 10);
    assert_int_equal(world_find(FAKE_NQN "#0xA")->nsid, 10);
    assert_int_equal(world_find("UUID.00000000-0000-0000-0000-00000000000A")->nsid, 10);
    for (size_t i = 0; i < ARRAY_SIZE(malformed); i++)
        assert_error(malformed[i], EINVAL, "does not end in an NSID");
    assert_error("", EINVAL, "empty");
    assert_error("nqn.2026-01.io.reachd:fak#1", ENOENT, "nsid:5, nsid:6 and 4 more");
    assert_error("/dev/null", ENOENT, "no namespace is named /dev/null; known");
    assert_error("/dev//./", ENOENT, "not a device");
    assert_error("/dev/reachd-nothing", ENOENT, "no such device");
    assert_error("/dev/../etc/passwd", ENOENT, "must stay within /dev");
    assert_error("/etc/nothing", ENOENT, "must stay within /dev");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        world_test(test_paths_gather_into_ports),
        world_test(test_a_path_that_is_being_read_still_counts_under_linux),
        world_test(test_a_takeover_suspends_every_path_and_ends_the_namespace),
        world_test(test_a_successor_does_not_get_the_device_of_its_predecessor),
        world_test(test_a_wwid_that_linux_made_up_changes_no_identity),
        world_test(test_write_zeroes_is_avoided_where_linux_avoids_it),
        world_test(test_a_namespace_outlives_its_controller),
        world_test(test_without_an_id_every_doubt_over_tcp_is_a_replacement),
        world_test(test_without_an_id_a_namespace_lasts_as_long_as_its_device),
        world_test(test_an_id_that_namespaces_share_identifies_none),
        world_test(test_drives_that_share_their_nqn_and_ids_stay_apart),
        world_test(test_drives_that_claim_peers_are_one_only_with_one_serial_number),
        world_test(test_only_distrusted_ids_of_an_unchanged_drive_may_change),
        world_test(test_only_a_drive_may_fail_its_descriptors_in_a_way_that_invites_a_retry),
        world_test(test_other_command_sets_are_listed_without_blocks),
        world_test(test_names),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
