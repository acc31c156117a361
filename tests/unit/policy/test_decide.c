#include "unit.h"

#include "reachd/copy/volume.h"
#include "world.h"

#include <time.h>

#define DENY_THEN_ALLOW(match) \
    "rules: [{name: guard, match: " match ", action: deny}, {name: rest, action: allow}]\n"
#define ALLOW_ONLY(match) "rules: [{name: only, match: " match ", action: allow}]\n"

static gid_t member_groups[] = {70001, 70002};
static const struct caller root = {0};
static const struct caller member = {61001, member_groups, 2};
static const struct caller stranger = {61002, member_groups, 1};
static const struct end file = {.kind = END_FILE, .name = "/dev/nvme0n1"};
static const struct end device = {.kind = END_DEVICE};

static struct policy *policy;
static struct decision decision;
static struct world_namespace *one, *two, *three, *remote; /* uuid.0 to uuid.3 */
static char directory[64];

static int set_up(void **state)
{
    (void)state;
    world.count = 0;
    world.characteristic = 0;
    one = world_add("nqn.local", 1);
    two = world_add("nqn.local", 2);
    three = world_add("nqn.local", 30);
    remote = world_add("nqn.remote", 2);
    snprintf(directory, sizeof(directory), "/dev/shm/reachd-XXXXXX");
    return mkdtemp(directory) ? chdir(directory) : -1;
}

static int tear_down(void **state)
{
    (void)state;
    policy_unref(policy);
    policy = NULL;
    unlink("link");
    return chdir("/") | rmdir(directory);
}

PRINTF_LIKE(1, 2) static void use(const char *format, ...)
{
    char text[1024];
    struct error error;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    policy_unref(policy);
    policy = NULL;
    if (policy_from_text(text, &policy, &error) < 0)
        fail_msg("%s", error.message);
}

static bool asks(struct policy_question question)
{
    policy_decide(policy, world_topology(), &question, &decision);
    return decision.allowed;
}

static bool may_copy(const struct caller *caller, const struct end *source, const struct end *to)
{
    return asks((struct policy_question){caller, source, to, MIB, NULL});
}

static bool may_write(const struct end *destination)
{
    return may_copy(&member, &one->end, destination);
}

static void set_absent(struct world_namespace *ns, bool absent)
{
    ns->absent = absent;
    world.version++;
}

static void point_link_at(const char *target)
{
    unlink("link");
    assert_int_equal(symlink(target, "link"), 0);
}

static void with_no_rule_only_the_operator_may_copy(void **state)
{
    (void)state;
    policy = policy_default();
    assert_true(may_copy(&root, &one->end, &two->end));
    assert_string_equal(decision.rule, "default");
    assert_true(may_copy(&(struct caller){.uid = geteuid()}, &file, &two->end));
    assert_false(may_write(&two->end));
    assert_false(decision.uncertain);
    assert_false(policy_admits(policy, &member));

    use("admin-group: 70002");
    assert_true(policy_is_admin(policy, &member));
    assert_false(policy_is_admin(policy, &stranger));
    assert_false(may_write(&two->end));
}

static void the_first_match_decides_for_root_too(void **state)
{
    (void)state;
    use("namespaces: {Golden_1: 'nsid:30'}\n" DENY_THEN_ALLOW("{destination: golden-1}"));
    assert_false(may_copy(&root, &one->end, &three->end));
    assert_string_equal(decision.reason, "denied by rule \"guard\"");
    assert_true(may_copy(&root, &three->end, &one->end));
    assert_string_equal(decision.rule, "rest");
}

static void callers_match_by_user_and_any_group(void **state)
{
    (void)state;
    use(ALLOW_ONLY("{group: [5, 70002], source: 'nsid:1'}"));
    assert_true(may_write(&two->end));
    assert_false(may_copy(&stranger, &one->end, &two->end));
    assert_true(policy_admits(policy, &member));
    assert_false(policy_admits(policy, &stranger));

    use(DENY_THEN_ALLOW("{user: [root, 61002]}"));
    assert_false(may_copy(&root, &one->end, &two->end));
    assert_false(policy_admits(policy, &stranger));
    assert_true(may_write(&two->end));
}

static void every_spelling_means_the_same_namespace(void **state)
{
    static const char *const spellings[] = {"gold",
                                            "'go*'",
                                            "'*old'",
                                            "uuid.2",
                                            "'UUID.[2]'",
                                            "'nsid:30'",
                                            "'nsid:3?'",
                                            "'nqn.local#30'",
                                            "'nqn.*#3*'",
                                            "{nsid: 30}",
                                            "{nsid: 10-0x20}",
                                            "{nsid: '3*'}",
                                            "{alias: gold}",
                                            "{wwid: '*.2'}",
                                            "[{name: [gold]}]",
                                            "{nqn: '*.local', nsid: 30}",
                                            "{reachability-group: 130}"};

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
        use("namespaces: {gold: uuid.2}\n" ALLOW_ONLY("{destination: %s}"), spellings[i]);
        if (!may_write(&three->end) || may_write(&two->end) || may_write(&file))
            fail_msg("destination: %s", spellings[i]);
        use("namespaces: {gold: uuid.2}\n" DENY_THEN_ALLOW("{source: %s}"), spellings[i]);
        if (may_copy(&member, &three->end, &one->end) || !may_write(&three->end))
            fail_msg("source: %s", spellings[i]);
    }
    use(ALLOW_ONLY("{destination: nqn.remote}"));
    assert_true(may_write(&remote->end));
    assert_false(may_write(&two->end));
}

static void sizes_are_inclusive_and_labels_are_patterns(void **state)
{
    struct policy_question question = {&member, &one->end, &two->end, 4096, "Nightly-7"};

    (void)state;
    use(ALLOW_ONLY("{min-size: 4k, max-size: 1MiB, label: ['nightly-*', x]}"));
    assert_true(asks(question));
    question.bytes = 4095;
    assert_false(asks(question));
    question.bytes = MIB + 1;
    assert_false(asks(question));
    question.bytes = MIB;
    assert_true(asks(question));
    question.label = NULL;
    assert_false(asks(question));
}

static void an_unresolved_name_fails_closed(void **state)
{
    (void)state;
    use("namespaces: {gold: uuid.2}\n" DENY_THEN_ALLOW("{destination: gold}"));
    assert_true(may_write(&two->end));
    set_absent(three, true);
    assert_true(may_write(&file));
    assert_false(may_write(&device));
    assert_false(may_write(&two->end));
    assert_true(decision.uncertain);
    assert_contains(decision.reason, "fails closed");
    assert_null(strstr(decision.reason, "uuid.2"));
    assert_contains(decision.detail, "\"gold\" (uuid.2) is unresolved");
    assert_false(may_copy(&root, &one->end, &two->end));
    assert_string_equal(decision.reason, decision.detail);
    set_absent(three, false);
    assert_true(may_write(&two->end));
}

static void an_allow_rule_in_doubt_grants_nothing(void **state)
{
    (void)state;
    use(ALLOW_ONLY("{destination: 'nsid:2'}"));
    assert_false(may_write(&two->end));
    assert_true(decision.uncertain);
    assert_contains(decision.detail, "rule \"only\" was passed over");
    assert_null(strstr(decision.reason, "only"));
    assert_false(may_write(&three->end));
    assert_false(decision.uncertain);
}

static void an_ambiguous_nsid_protects_each_candidate(void **state)
{
    (void)state;
    use(DENY_THEN_ALLOW("{destination: 'nsid:2'}"));
    assert_false(may_write(&two->end));
    assert_false(may_write(&remote->end));
    assert_contains(decision.detail, "ambiguous");
    assert_true(may_write(&three->end));
}

static void a_removable_namespace_is_protected_when_it_returns(void **state)
{
    (void)state;
    use("namespaces: {gold: {name: uuid.4, removable: yes}}\n" DENY_THEN_ALLOW(
        "{destination: gold}"));
    assert_true(may_write(&two->end));
    assert_false(may_write(&world_add("nqn.elsewhere", 9)->end));
    assert_false(decision.uncertain);
}

static void an_unknown_group_denies_everyone_but_the_operator(void **state)
{
    (void)state;
    use(DENY_THEN_ALLOW("{group: reachd-no-such-group}"));
    assert_false(may_write(&two->end));
    assert_true(may_copy(&root, &one->end, &two->end));
    use(ALLOW_ONLY("{user: reachd-no-such-user}"));
    assert_false(may_write(&two->end));
    assert_false(decision.uncertain);
}

static void unknown_reachability_fails_closed(void **state)
{
    (void)state;
    use(DENY_THEN_ALLOW("{characteristic: [03h, none]}"));
    assert_false(may_write(&two->end));
    world.characteristic = 2;
    assert_true(may_write(&two->end));
    assert_false(may_write(&remote->end));
    assert_false(decision.uncertain);
    two->port.usable = false;
    assert_false(may_write(&two->end));
    assert_true(decision.uncertain);

    use(DENY_THEN_ALLOW("{destination: {reachability-group: 101}}"));
    assert_true(may_write(&three->end));
    three->controller.graph = NULL;
    assert_false(may_write(&three->end));
    assert_contains(decision.detail, "group of the destination cannot be known");
    three->controller.reports_reachability = false;
    assert_true(may_write(&three->end));
}

static void controllers_that_disagree_on_a_group_deny(void **state)
{
    (void)state;
    two->controllers[two->port.controller_count++] = &one->controller;
    use(DENY_THEN_ALLOW("{destination: {reachability-group: 101}}"));
    assert_false(may_write(&two->end));
    use(ALLOW_ONLY("{destination: {reachability-group: 101}}"));
    assert_false(may_write(&two->end));
    assert_false(decision.uncertain);
}

static void ends_match_by_kind_and_never_by_the_callers_name(void **state)
{
    struct end partition = two->end;

    (void)state;
    partition.base = MIB;
    use(ALLOW_ONLY("{destination: {kind: [file, partition]}}"));
    assert_true(may_write(&file) && may_write(&partition));
    assert_false(may_write(&two->end) || may_write(&device));
    use(ALLOW_ONLY("{destination: {kind: namespace}}"));
    assert_true(may_write(&two->end) && may_write(&partition));
    assert_false(may_write(&file));
    use(ALLOW_ONLY("{destination: /dev/nvme0n1}"));
    assert_false(may_write(&file));
    use(ALLOW_ONLY("{destination: '*'}"));
    assert_true(may_write(&file) && may_write(&device) && may_write(&two->end));
}

static void a_partition_is_protected_from_the_whole_and_grants_only_itself(void **state)
{
    struct end first = two->end, second = two->end;

    (void)state;
    first.size = second.size = first.base = WORLD_PARTITION_BYTES;
    second.base = 2 * WORLD_PARTITION_BYTES;
    point_link_at("uuid.1@1");
    use(DENY_THEN_ALLOW("{destination: %s/link}"), directory);
    assert_false(may_write(&first) || may_write(&two->end));
    assert_true(may_write(&second));
    use(ALLOW_ONLY("{destination: %s/link}"), directory);
    assert_true(may_write(&first));
    assert_false(may_write(&second) || may_write(&two->end));
    use(DENY_THEN_ALLOW("{destination: uuid.1}"));
    assert_false(may_write(&second));
}

static void a_link_is_followed_afresh_when_it_changes(void **state)
{
    static const char *const names[] = {"link", "l*"};

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        use(DENY_THEN_ALLOW("{destination: '%s/%s'}"), directory, names[i]);
        point_link_at("uuid.1");

        time_t deadline = time(NULL) + 60;
        uint64_t before;
        do { /* until the answer comes from memory */
            before = world.resolutions;
            assert_true(may_write(&three->end));
            assert_true(time(NULL) < deadline);
        } while (world.resolutions != before);

        point_link_at("uuid.2");
        assert_false(may_write(&three->end));
        assert_true(may_write(&two->end));
        unlink("link");
        assert_false(may_write(&two->end));
    }
}

static void keep_warning(void *last, const char *warning)
{
    snprintf(last, ERROR_MESSAGE_SIZE, "%s", warning);
}

static void a_path_pattern_ignores_case_only_in_a_deny_rule(void **state)
{
    char warning[ERROR_MESSAGE_SIZE] = "";

    (void)state;
    point_link_at("uuid.1");
    assert_int_equal(symlink("uuid.2", "LINK"), 0);
    use(DENY_THEN_ALLOW("{destination: '%s/li*'}"), directory);
    assert_false(may_write(&two->end) || may_write(&three->end));
    assert_true(may_write(&remote->end));
    policy_warnings(policy, world_topology(), keep_warning, warning);
    assert_string_equal(warning, "");

    use(ALLOW_ONLY("{destination: '%s/li*'}"), directory);
    assert_true(may_write(&two->end));
    assert_false(may_write(&three->end));
    policy_warnings(policy, world_topology(), keep_warning, warning);
    assert_non_null(strstr(warning, "/LINK, since a path pattern in an allow rule is case-"));
    assert_int_equal(unlink("LINK"), 0);
}

static void an_nqn_that_drives_share_denies_each_of_them(void **state)
{
    (void)state;
    remote->ns.shared_nqn = "nqn.shared";
    use(DENY_THEN_ALLOW("{destination: {nqn: nqn.shared}}"));
    assert_false(may_write(&remote->end));
    assert_true(may_write(&two->end));
    use(DENY_THEN_ALLOW("{destination: 'nqn.shared#*'}"));
    assert_false(may_write(&remote->end));
    use(ALLOW_ONLY("{destination: {nqn: nqn.shared}}"));
    assert_false(may_write(&remote->end));
    remote->ns.shared_nqn = NULL;
}

static void aliases_resolve_and_are_suggested(void **state)
{
    struct namespace_window window;
    struct error error;

    (void)state;
    use("namespaces: {golden: uuid.2, twice: 'nsid:2'}");
    assert_int_equal(policy_resolve(policy, world_topology(), "GOLDEN", &window, &error), 0);
    assert_ptr_equal(window.ns, &three->ns);
    assert_int_equal(policy_resolve(policy, world_topology(), "twice", &window, &error), -ENOTUNIQ);
    assert_int_equal(policy_resolve(policy, world_topology(), "goldn", &window, &error), -ENOENT);
    assert_contains(error.message, "did you mean \"golden\"");
}

static struct terms narrowed(const struct caller *caller, struct terms asked)
{
    struct terms terms;
    struct error error;

    assert_true(may_copy(caller, &one->end, &two->end));
    assert_int_equal(grant_narrow(&decision.grant, &asked, &terms, &error), 0);
    return terms;
}

static void a_request_gets_less_and_never_more(void **state)
{
    const struct terms greedy = {.priority = PRIORITY_HIGH, .rate = GIB};

    (void)state;
    use("rules: [{action: allow}]");
    assert_int_equal(narrowed(&root, greedy).priority, PRIORITY_HIGH);
    assert_int_equal(narrowed(&member, greedy).priority, PRIORITY_NORMAL);
    assert_int_equal(narrowed(&member, greedy).rate, GIB);
    assert_true(narrowed(&member, (struct terms){.verify = true}).verify);

    use("defaults: {rate: 2M, verify: on}\nrules: [{action: allow, priority: low, job-rate: 3M}]");
    assert_int_equal(narrowed(&root, greedy).priority, PRIORITY_LOW);
    assert_int_equal(narrowed(&member, greedy).rate, 2 * MIB);
    assert_int_equal(narrowed(&member, (struct terms){0}).rate, 2 * MIB);
    assert_int_equal(narrowed(&member, (struct terms){.rate = 5}).rate, 5);
    assert_true(narrowed(&member, greedy).verify);

    use("defaults: {rate: 2M}\nrules: [{action: allow, max-priority: high, rate: unlimited}]");
    assert_int_equal(narrowed(&member, greedy).priority, PRIORITY_HIGH);
    assert_int_equal(narrowed(&member, (struct terms){0}).priority, PRIORITY_NORMAL);
    assert_int_equal(narrowed(&member, (struct terms){0}).rate, 0);
}

static void a_path_outside_the_grant_is_denied(void **state)
{
    /* By grant and then by request, in the order auto, fast-only, device, host. */
    static const char *const results[] = {"afdh", "ff--", "dfd-", "h--h"};

    (void)state;
    for (enum path_choice granted = CHOICE_AUTO; granted <= CHOICE_HOST; granted++) {
        for (enum path_choice asked = CHOICE_AUTO; asked <= CHOICE_HOST; asked++) {
            struct terms terms;
            struct error error;
            int result = grant_narrow(&(struct grant){.path = granted},
                                      &(struct terms){.path = asked}, &terms, &error);

            assert_int_equal(result == -EACCES ? '-' : path_choice_name(terms.path)[0],
                             results[granted][asked]);
        }
    }
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

static void volumes_match_by_name(void **state)
{
    const char *lower = "vg0/web";
    struct volume web = {.name = "vg0/web"}, upper_case = {.name = "vg0/WEB"};
    struct volume encrypted = {.lower_names = &lower, .lower_count = 1};
    struct end end = {.kind = END_DEVICE};
    const struct {
        const struct volume *volume;
        bool allow_matches, deny_matches;
    } cases[] = {{&web, true, true},
                 {&upper_case, false, true},
                 {&(struct volume){.name = "vg1/web"}, false, false},
                 {&(struct volume){0}, false, false},
                 {NULL, false, false},
                 {&encrypted, false, true}};

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        end.volume = cases[i].volume;
        use(ALLOW_ONLY("{destination: {volume: [vg2/db, \"vg0/w*\"]}}"));
        assert_int_equal(may_copy(&member, &file, &end), cases[i].allow_matches);
        use(DENY_THEN_ALLOW("{destination: {volume: \"vg0/w*\"}}"));
        assert_true(may_copy(&member, &end, &file));
        assert_int_equal(!may_copy(&member, &file, &end), cases[i].deny_matches);
    }
    assert_contains(decision.detail, "stacked on the volume");
}

static void volumes_match_by_the_namespaces_beneath(void **state)
{
    struct end *beneath[] = {&one->end, &two->end};
    struct volume volume = {.name = "vg0/web", .beneath = beneath, .beneath_count = 2};
    struct end end = {.kind = END_DEVICE, .volume = &volume};

    (void)state;
    use(DENY_THEN_ALLOW("{destination: uuid.0}"));
    assert_true(may_copy(&member, &file, &end));
    use(ALLOW_ONLY("{destination: {kind: device}}"));
    assert_true(may_copy(&member, &file, &end));

    use(ALLOW_ONLY("{destination: {beneath: uuid.0}}"));
    assert_false(may_copy(&member, &file, &one->end));
    assert_false(may_copy(&member, &file, &end));
    assert_contains(decision.detail, "only partly");
    use(ALLOW_ONLY("{destination: {volume: \"*\", beneath: [uuid.0, {nqn: nqn.local, nsid: 2}]}}"));
    assert_true(policy_admits(policy, &member));
    assert_true(may_copy(&member, &file, &end));
    volume.on_other_disks = true;
    assert_false(may_copy(&member, &file, &end));

    use(DENY_THEN_ALLOW("{source: {beneath: uuid.1}}"));
    assert_false(may_copy(&member, &end, &file));
    assert_true(may_copy(&member, &file, &end));
    volume.beneath_count = 1;
    assert_true(may_copy(&member, &end, &file));
    volume.on_unknown_disks = true;
    assert_false(may_copy(&member, &end, &file));
    assert_true(decision.uncertain);
}

static void volume_keys_are_described_and_checked(void **state)
{
    static const char *const wrong[] = {"web", "/dev/vg0/web", "vg0/", "vg0-web", "a/b, a/c"};
    struct policy *refused;
    struct error error;

    (void)state;
    use(ALLOW_ONLY("{source: {volume: a/b}, destination: {beneath: {nsid: [1, 2]}}}"));

    char *words = policy_describe_match(policy, 0);
    assert_string_equal(words, "from volume a/b, to a volume on (NSID 1 or NSID 2)");
    free(words);
    assert_int_equal(policy->warning_count, 0);
    use(ALLOW_ONLY("{source: {volume: a/b, nsid: 1}}"));
    assert_contains(policy->warnings[0], "can never match");
    use(ALLOW_ONLY("{source: {beneath: {volume: a/b}}}"));
    assert_contains(policy->warnings[0], "can never match");
    for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
        char *text = xasprintf(ALLOW_ONLY("{source: {volume: \"%s\"}}"), wrong[i]);

        assert_int_equal(policy_from_text(text, &refused, &error), -EINVAL);
        assert_contains(error.message, "write GROUP/VOLUME");
        free(text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(with_no_rule_only_the_operator_may_copy),
        TEST(the_first_match_decides_for_root_too),
        TEST(callers_match_by_user_and_any_group),
        TEST(every_spelling_means_the_same_namespace),
        TEST(sizes_are_inclusive_and_labels_are_patterns),
        TEST(an_unresolved_name_fails_closed),
        TEST(an_allow_rule_in_doubt_grants_nothing),
        TEST(an_ambiguous_nsid_protects_each_candidate),
        TEST(a_removable_namespace_is_protected_when_it_returns),
        TEST(an_unknown_group_denies_everyone_but_the_operator),
        TEST(unknown_reachability_fails_closed),
        TEST(controllers_that_disagree_on_a_group_deny),
        TEST(ends_match_by_kind_and_never_by_the_callers_name),
        TEST(a_partition_is_protected_from_the_whole_and_grants_only_itself),
        TEST(a_link_is_followed_afresh_when_it_changes),
        TEST(a_path_pattern_ignores_case_only_in_a_deny_rule),
        TEST(an_nqn_that_drives_share_denies_each_of_them),
        TEST(aliases_resolve_and_are_suggested),
        TEST(a_request_gets_less_and_never_more),
        TEST(a_path_outside_the_grant_is_denied),
        TEST(volumes_match_by_name),
        TEST(volumes_match_by_the_namespaces_beneath),
        TEST(volume_keys_are_described_and_checked),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
