/* A policy file, in any encoding: read, searched for dead rules, and asked for its windows. */
#include "fuzz.h"

#include "policy/rules.h"

#define FILE_NAME "fuzz.yaml"
#define SOME_TIME 1800000000

bool __wrap_user_id_lookup(const char *word, uint32_t *out);
bool __wrap_group_id_lookup(const char *word, uint32_t *out);

/* Made-up names must not reach the machine's directory services. */
bool __wrap_user_id_lookup(const char *word, uint32_t *out)
{
    *out = (uint8_t)word[0];
    return word[0] != 'x';
}

bool __wrap_group_id_lookup(const char *word, uint32_t *out)
{
    return __wrap_user_id_lookup(word, out);
}

static void require_place(void *context, const char *message)
{
    (void)context;
    require(strncmp(message, FILE_NAME ":", strlen(FILE_NAME ":")) == 0);
}

static void check_window(const struct window *window)
{
    time_t change = window ? window_next_change(window, SOME_TIME) : 0;

    if (change) {
        require(change > SOME_TIME);
        require(window_is_open(window, change) != window_is_open(window, SOME_TIME));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct config *config;
    struct policy *policy;
    struct error error;

    if (config_parse(FILE_NAME, data, size, &config, &error) < 0 ||
        policy_build(config, &policy, &error) < 0) {
        require_place(NULL, error.message);
        return 0;
    }
    policy_warnings(policy, NULL, require_place, NULL);
    policy_controller_limits(policy, "nvme0", "nqn.2026-01.test:a");
    for (size_t i = 0; i < policy->rule_count; i++)
        check_window(policy->rules[i].grant.window);
    policy_unref(policy);
    return 0;
}
