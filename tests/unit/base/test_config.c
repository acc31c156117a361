#include "unit.h"

#include "reachd/base/config.h"

#include <stdio.h>
#include <stdlib.h>

static struct config *parse(const char *text)
{
    struct config *config = NULL;
    struct error error;

    if (config_parse("f", text, strlen(text), &config, &error) < 0)
        fail_msg("%s", error.message);
    return config;
}

static void assert_refused(const char *text, const char *message)
{
    struct config *config;
    struct error error;

    assert_true(config_parse("f", text, strlen(text), &config, &error) < 0);
    assert_contains(error.message, message);
}

static void a_file_with_no_content_is_empty(void **state)
{
    static const char *const texts[] = {"", "\n\n", "# caf\xe9\n", "---\n...\n", "~"};

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
        struct config *config = parse(texts[i]);

        assert_int_equal(config_root(config)->kind, CONFIG_EMPTY);
        assert_int_equal(config_length(config_root(config)), 0);
        config_free(config);
    }
}

static void own_keys_win_over_merged_ones(void **state)
{
    struct config *config = parse("a: &a {x: 1, y: 1}\n"
                                  "b: &b {y: 2, z: 2}\n"
                                  "c: {<<: [*a, *b], X: 3}\n"
                                  "---\n");
    const struct config_node *merged = config_get(config_root(config), "c");

    (void)state;
    assert_int_equal(merged->count, 3);
    assert_string_equal(config_get(merged, "x")->text, "3");
    assert_string_equal(config_get(merged, "y")->text, "1");
    assert_string_equal(config_get(merged, "z")->text, "2");
    config_free(config);
}

static void errors_give_the_place_and_the_cause(void **state)
{
    (void)state;
    assert_refused("job-rate: 1\nb: 2\nJob_Rate: 3\n",
                   "f:3:1: duplicate key \"Job_Rate\"; the first is on line 1");
    assert_refused("a:\n\tb: 1\n", "f:2:1: a tab");
    assert_refused("a: [1, 2\nb: 3\n", "f:2:2: not valid YAML");
    assert_refused("```yaml\na: 1\n```\n", "f:1:1: a Markdown fence");
    assert_refused("a: *\n", "quote a pattern");
    assert_refused("a: *b\n", "f:1:4: no anchor");
    assert_refused("a: &a [*a]\n", "f:1:8: no anchor");
    assert_refused("a: 1\n---\nb: 2\n", "f:3:1: a second YAML document");
    assert_refused("<<: 3\n", "merges a map");
    assert_refused("[a]: 1\n", "a key must be a word");
    assert_refused("a: !root\n", "unknown tag");
    assert_refused("a: \"x\\0y\"\n", "NUL");
    assert_refused("a: caf\xe9\n", "f:1:4: this text is not Unicode");
    assert_refused("a: \u201cb\u201d\n", "typographic quote");
    assert_refused("a: \u00e9\nb: \x01\n", "f:2:4: not valid YAML");
}

static void size_depth_and_expansion_are_limited(void **state)
{
    char *text = xcalloc(CONFIG_MAX_BYTES + 2, 1);
    char *end = text;

    (void)state;
    end += sprintf(end, "- &a0 [x, x]\n");
    for (int i = 1; i < 30; i++)
        end += sprintf(end, "- &a%d [*a%d, *a%d]\n", i, i - 1, i - 1);
    assert_refused(text, "500000 values");

    end = text + sprintf(text, "- &a0 [x]\n");
    for (int i = 1; i < 40; i++)
        end += sprintf(end, "- &a%d [*a%d]\n", i, i - 1);
    assert_refused(text, "32 levels");

    memset(text, 'x', 2000);
    assert_refused(text, "1024 bytes");
    memset(text, '[', 100000);
    assert_refused(text, "f:1:33: nested deeper");
    memset(text, '#', CONFIG_MAX_BYTES + 1);
    assert_refused(text, "4 MiB");
    free(text);
}

static void getters_keep_defaults_and_locate_errors(void **state)
{
    static const char *const known[] = {"size", "on", "mode", "blank", "count", NULL};
    static const char *const modes[] = {"auto", "fast-only", NULL};
    struct config *config = parse("Size: ' 4k '\non: Yes\nmode: FAST_ONLY\nblank:\ncuont: 0x10\n");
    const struct config_node *root = config_root(config);
    struct error error;
    uint64_t size = 7;
    uint32_t count = 7;
    bool flag = false;
    int mode = 0;

    (void)state;
    assert_int_equal(config_size(config_get(root, "absent"), &size, &error), 0);
    assert_int_equal(size, 7);
    assert_int_equal(config_size(config_get(root, "size"), &size, &error), 0);
    assert_int_equal(size, 4096);
    assert_int_equal(config_boolean(config_get(root, "on"), &flag, &error), 0);
    assert_true(flag);
    assert_int_equal(config_choice(config_get(root, "mode"), modes, &mode, &error), 0);
    assert_int_equal(mode, 1);

    assert_int_equal(config_size(config_get(root, "blank"), &size, &error), -EINVAL);
    assert_string_equal(error.message, "f:4:7: a value is missing");
    assert_int_equal(config_u32(config_get(root, "cuont"), 17, 99, &count, &error), -EINVAL);
    assert_contains(error.message, "f:5:8: \"0x10\" is too small");
    assert_int_equal(count, 7);
    assert_int_equal(config_choice(config_get(root, "on"), modes, &mode, &error), -EINVAL);
    assert_contains(error.message, "expected one of: auto, fast-only");
    assert_int_equal(config_check_map(root, known, &error), -EINVAL);
    assert_string_equal(error.message, "f:5:1: unknown key \"cuont\"; did you mean \"count\"?");
    config_free(config);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_file_with_no_content_is_empty),
        cmocka_unit_test(own_keys_win_over_merged_ones),
        cmocka_unit_test(errors_give_the_place_and_the_cause),
        cmocka_unit_test(size_depth_and_expansion_are_limited),
        cmocka_unit_test(getters_keep_defaults_and_locate_errors),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
