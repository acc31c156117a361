#include "unit.h"

#include "world.h"

#define WARNINGS_SIZE 4096

static struct policy *load(const char *text)
{
    struct policy *policy = NULL;
    struct error error;

    if (policy_from_text(text, &policy, &error) < 0)
        fail_msg("%s", error.message);
    return policy;
}

static void warning_append(void *context, const char *warning)
{
    char *all = context;

    snprintf(all + strlen(all), WARNINGS_SIZE - strlen(all), "%s\n", warning);
}

static const char *warnings_of(struct policy *policy, struct topology *topology)
{
    static char all[WARNINGS_SIZE];

    all[0] = '\0';
    policy_warnings(policy, topology, warning_append, all);
    return all;
}

static void mistakes_are_located_and_explained(void **state)
{
    static const char *const cases[][2] = {
        {"version: 2\nnovelty: 1", "f:1:10: version \"2\" is not known"},
        {"- action: allow", "f:1:1: expected \"key: value\" pairs"},
        {"rule: []", "f:1:1: unknown key \"rule\"; did you mean \"rules\"?"},
        {"defaults: {action: allow}", "unknown key \"action\""},
        {"rules:\n- name: a", "f:2:3: the key \"action\" is missing"},
        {"rules:\n-\n", "the key \"action\" is missing"},
        {"rules: [{action: alow}]", "did you mean \"allow\""},
        {"rules:\n- action: allow\n  match:\n", "f:3:9: \"match\" is empty"},
        {"rules: [{action: allow, match: {user: }}]", "a value is missing"},
        {"rules: [{action: allow, match: {user: 'a, b'}}]", "write a list"},
        {"rules: [{action: allow, match: {user: {a: b}}}]", "not a map"},
        {"rules: [{action: deny, match: {dest: x}}]", "did you mean \"destination\""},
        {"rules: [{action: deny, window: Mon}]", "a deny rule takes no \"window\""},
        {"rules: [{action: allow, window: Mun}]", "f:1:33: \"Mun\" is not a window"},
        {"rules: [{action: allow, window: []}]", "always"},
        {"rules: [{action: allow, rate: 0}]", "unlimited"},
        {"rules: [{action: allow, jobs: 0}]", "too small"},
        {"rules: [{action: allow, priority: high, max-priority: low}]", "below priority"},
        {"rules: [{action: deny, name: default}]", "when no rule matches"},
        {"rules:\n- {name: a, action: deny}\n- {name: a, action: deny}",
         "f:3:3: the rule on line 2 is also named \"a\""},
        {"namespaces: {golden: uuid.1}\nrules: [{action: deny, match: {source: goldn}}]",
         "f:2:40: there is no alias \"goldn\"; did you mean \"golden\"?"},
        {"rules: [{action: deny, match: {source: 'gold*'}}]", "there is no alias"},
        {"rules: [{action: deny, match: {source: /srv/golden.img}}]", "{ kind: file }"},
        {"rules: [{action: deny, match: {source: '/dev/*/x'}}]", "only the last part"},
        {"rules: [{action: deny, match: {source: '*/nvme0n1'}}]", "begin a path with /dev/"},
        {"rules: [{action: deny, match: {source: '*nvme0n1*'}}]", "begin a path with /dev/"},
        {"rules: [{action: deny, match: {source: {nsid: 9-1}}}]", "span"},
        {"rules: [{action: deny, match: {characteristic: 04h}}]", "is not a characteristic"},
        {"namespaces: {a: 'nsid:0'}", "names no namespace"},
        {"namespaces: {a: 'uuid.*'}", "an alias names one namespace"},
        {"namespaces: {'nsid:1': 'nsid:2'}", "an alias has"},
        {"namespaces: {a: {name: 'nsid:1', removable: true}}", "by its wwid"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct policy *policy;
        struct error error = {0};

        if (policy_from_text(cases[i][0], &policy, &error) != -EINVAL)
            fail_msg("accepted: %s", cases[i][0]);
        assert_contains(error.message, cases[i][1]);
    }
}

static void rules_that_can_never_match_are_reported(void **state)
{
    static const struct {
        const char *first, *second;
        bool dead;
    } cases[] = {
        {"{}", "{user: 5}", true},
        {"{user: '*'}", "{group: 5}", true},
        {"{user: [5, 6]}", "{user: 6, label: x}", true},
        {"{user: 6, label: x}", "{user: [5, 6]}", false},
        {"{user: 6}", "{group: 6}", false},
        {"{source: gold}", "{source: uuid.1, user: 5}", true},
        {"{source: gold}", "{destination: gold}", false},
        {"{source: gold}", "{source: [gold, uuid.2]}", false},
        {"{source: '*'}", "{user: 5}", true},
        {"{source: {kind: namespace}}", "{source: {nsid: 4}}", true},
        {"{source: {nsid: 1-9}}", "{source: {nsid: [2, 3-4], nqn: x}}", true},
        {"{max-size: 1G}", "{min-size: 1M, max-size: 2M}", true},
        {"{max-size: 1G}", "{min-size: 1M}", false},
        {"{label: 'a*'}", "{label: [ab, 'ac*']}", true},
        {"{label: 'a?'}", "{label: 'a*'}", false},
        {"{source: 'eui.1*'}", "{source: 'eui.12*'}", true},
        {"{source: '/dev/nvme*'}", "{source: '/dev/nvme*'}", true},
        {"{user: 1}", "{min-size: 2M, max-size: 1M}", true},
        {"{user: 1}", "{group: []}", true},
        {"{user: 1}", "{source: {kind: file, nsid: 1}}", true},
        {"{user: 1}", "{source: {kind: file}, characteristic: 02h}", true},
        {"{user: 1}", "{source: {kind: file}, characteristic: none}", false},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char *text = xasprintf("namespaces: {gold: uuid.1}\nrules:\n- {action: deny, match: %s}\n"
                               "- {action: allow, match: %s}\n",
                               cases[i].first, cases[i].second);
        struct policy *policy = load(text);
        bool warned =
            strstr(warnings_of(policy, NULL), "f:4:3: warning: rule \"#2\" can never match");

        if (warned != cases[i].dead)
            fail_msg("%s after %s", cases[i].second, cases[i].first);
        policy_unref(policy);
        free(text);
    }
}

static void random_match_print(FILE *stream, uint64_t *seed)
{
    static const char *const options[][5] = {
        {"user: 1", "user: [1, 2]", "user: '*'", "group: 1", "group: [1, 2]"},
        {"source: 'nsid:1'", "source: {kind: file}", "source: [uuid.0, {nsid: 2}]",
         "source: {kind: namespace}", "source: {nsid: 1-2}"},
        {"destination: '*'", "destination: 'uuid.*'", "destination: {nqn: 'n*', nsid: 2}",
         "destination: {kind: file}", "destination: uuid.1"},
        {"max-size: 1", "min-size: 2", "label: 'a*'", "label: ab", "characteristic: 2"},
    };

    fputs("- {action: allow, match: {", stream);
    for (size_t i = 0; i < ARRAY_SIZE(options); i++)
        if (random_below(seed, 2))
            fprintf(stream, "%s, ", options[i][random_below(seed, 5)]);
    fputs("}}\n", stream);
}

static void no_rule_that_decides_is_called_dead(void **state)
{
    const struct end file = {.kind = END_FILE};
    const struct end *ends[] = {&world_add("n", 1)->end, &world_add("n", 2)->end, &file};
    uint64_t seed = 9;
    int policies_with_dead_rules = 0;

    (void)state;
    for (int round = 0; round < 150; round++) {
        char text[2048];
        FILE *stream = fmemopen(text, sizeof(text), "w");

        fputs("rules:\n", stream);
        for (int i = 0; i < 6; i++)
            random_match_print(stream, &seed);
        fclose(stream);

        struct policy *policy = load(text);
        const char *warnings = warnings_of(policy, NULL);
        policies_with_dead_rules += warnings[0] != '\0';
        for (int i = 0; i < 100; i++) {
            gid_t group = 1 + (gid_t)random_below(&seed, 3);
            struct caller caller = {1 + (uid_t)random_below(&seed, 3), &group, 1};
            struct policy_question question = {&caller, ends[i % 3], ends[i / 3 % 3],
                                               1 + random_below(&seed, 2), i % 2 ? "ab" : "ac"};
            struct decision decision;
            char claim[64];

            world.characteristic = (uint8_t)random_below(&seed, 4);
            policy_decide(policy, world_topology(), &question, &decision);
            snprintf(claim, sizeof(claim), "rule \"%s\" can never", decision.rule);
            if (strstr(warnings, claim))
                fail_msg("%s%s", text, warnings);
        }
        policy_unref(policy);
    }
    assert_in_range(policies_with_dead_rules, 30, 149);
}

static void unknown_accounts_and_names_are_warnings(void **state)
{
    struct policy *policy = load("rules:\n- {action: deny, match: {source: eui.99}}\n"
                                 "- {action: allow, match: {group: reachd-no-such-group}}\n");

    (void)state;
    assert_contains(warnings_of(policy, NULL), "f:3:34: warning: this machine knows no group");
    assert_null(strstr(warnings_of(policy, NULL), "eui.99"));
    assert_contains(warnings_of(policy, world_topology()), "f:2:34: warning: \"eui.99\" does not");
    assert_contains(warnings_of(policy, world_topology()), "fail closed");
    policy_unref(policy);
}

static void a_controller_takes_the_first_limits_that_match(void **state)
{
    struct policy *policy = load("queue-limit: 7\ncontrollers:\n"
                                 "- {name: /dev/nvme0, rate: 1M}\n"
                                 "- {nqn: '*:old', commands: 4}\n");

    (void)state;
    assert_int_equal(policy_queue_limit(policy), 7);
    assert_int_equal(policy_controller_limits(policy, "nvme0", "nqn:old").rate, MIB);
    assert_int_equal(policy_controller_limits(policy, "nvme0", "nqn:old").commands, 0);
    assert_int_equal(policy_controller_limits(policy, "nvme1", "nqn:old").commands, 4);
    assert_int_equal(policy_controller_limits(policy, "nvme1", "nqn:new").commands, 0);
    policy_unref(policy);
}

static void users_are_looked_up_by_name_or_number(void **state)
{
    struct caller caller;
    struct error error;

    (void)state;
    assert_int_equal(caller_lookup("root", &caller, &error), 0);
    assert_true(caller.uid == 0 && caller.group_count > 0);
    caller_free(&caller);
    assert_int_equal(caller_lookup("4000000000", &caller, &error), 0);
    assert_true(caller.uid == 4000000000 && caller.group_count == 0);
    assert_int_equal(caller_lookup("4294967296", &caller, &error), -EINVAL);
    assert_int_equal(caller_lookup("", &caller, &error), -EINVAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mistakes_are_located_and_explained),
        cmocka_unit_test(rules_that_can_never_match_are_reported),
        cmocka_unit_test(no_rule_that_decides_is_called_dead),
        cmocka_unit_test(unknown_accounts_and_names_are_warnings),
        cmocka_unit_test(a_controller_takes_the_first_limits_that_match),
        cmocka_unit_test(users_are_looked_up_by_name_or_number),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
