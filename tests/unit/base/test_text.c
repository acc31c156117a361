#include "reachd/base/text.h"
#include "unit.h"

static void assert_escapes(const char *text, size_t size, const char *expected)
{
    char out[64];

    assert_string_equal(text_escape(out, size, text), expected);
}

static void printable_text_is_kept(void **state)
{
    (void)state;
    assert_escapes("plain 'text' \xc3\xa9\xe2\x82\xac\xf0\x9f\x92\xbe", 64,
                   "plain 'text' \xc3\xa9\xe2\x82\xac\xf0\x9f\x92\xbe");
}

static void what_would_steer_a_terminal_is_escaped(void **state)
{
    static const char override[] = {'\xe2', '\x80', '\xae', 0};

    (void)state;
    assert_escapes("a\nb\x1b[2J\x7f", 64, "a\\x0ab\\x1b[2J\\x7f");
    assert_escapes("\xe2\x80\x8f", 64, "\\xe2\\x80\\x8f");
    assert_escapes("\xc2\x9b", 64, "\\xc2\\x9b");
    assert_escapes(override, 64, "\\xe2\\x80\\xae");
}

static void bytes_that_are_not_utf8_are_escaped(void **state)
{
    (void)state;
    assert_escapes("\xff\xc3", 64, "\\xff\\xc3");
    assert_escapes("\xc0\xaf", 64, "\\xc0\\xaf");
    assert_escapes("\xed\xa0\x80", 64, "\\xed\\xa0\\x80");
}

static void text_is_cut_between_characters(void **state)
{
    (void)state;
    assert_escapes("ab\xe2\x82\xac", 5, "ab");
    assert_escapes("ab\xe2\x82\xac", 6, "ab\xe2\x82\xac");
    assert_escapes("ab\n", 6, "ab");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(printable_text_is_kept),
        cmocka_unit_test(what_would_steer_a_terminal_is_escaped),
        cmocka_unit_test(bytes_that_are_not_utf8_are_escaped),
        cmocka_unit_test(text_is_cut_between_characters),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
