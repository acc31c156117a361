#include "unit.h"

#include "reachd/base/textfile.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define assert_decodes(literal, expected) decodes((literal), sizeof(literal) - 1, (expected))

static void decodes(const char *bytes, size_t size, const char *expected)
{
    struct error error;
    char *text;

    assert_int_equal(textfile_decode("f", bytes, size, &text, &error), 0);
    assert_string_equal(text, expected);
    free(text);
}

static void every_unicode_form_reads_alike(void **state)
{
    (void)state;
    assert_decodes("", "");
    assert_decodes("\xef\xbb\xbfx\xc3\xa9\n", "x\u00e9\n");
    assert_decodes("\xff\xfex\0\xe9\0\n\0", "x\u00e9\n");
    assert_decodes("\xfe\xff\0x\0\xe9\0\n", "x\u00e9\n");
    assert_decodes("x\0\xe9\0\n\0", "x\u00e9\n");
    assert_decodes("\0x\0\xe9\0\n", "x\u00e9\n");
    assert_decodes("\xff\xfe\0\0x\0\0\0", "x");
    assert_decodes("\0\0\0x\0\0\0y", "xy");
    assert_decodes("\xff\xfe", "");
    assert_decodes("\xff\xfe\x3d\xd8\xbe\xdc", "\U0001f4be");
    assert_decodes("\xf0\x9f\x92\xbe\xe2\x82\xac", "\U0001f4be\u20ac");
}

static void line_ends_and_invisible_characters_become_plain(void **state)
{
    (void)state;
    assert_decodes("x\r\ny\rz\n\r\n\x1a", "x\ny\nz\n\n");
    assert_decodes("10\xc2\xa0MB", "10 MB");
}

static void undecodable_bytes_are_marked(void **state)
{
    (void)state;
    assert_decodes("x\xe9\ny", "x" TEXTFILE_UNDECODABLE "\ny");
    assert_decodes("x\xe2", "x" TEXTFILE_UNDECODABLE);
    assert_decodes("\xe0\x80\xaf", TEXTFILE_UNDECODABLE);
    assert_decodes("\xed\xa0\x80", TEXTFILE_UNDECODABLE);
    assert_decodes("\xff\xfe\x3d\xd8x\0y", TEXTFILE_UNDECODABLE "x" TEXTFILE_UNDECODABLE);
}

static void a_binary_file_is_refused(void **state)
{
    static const char bytes[] = "first line\nsecond\0 line";
    struct error error;
    char *text;

    (void)state;
    assert_int_equal(textfile_decode("f", bytes, sizeof(bytes) - 1, &text, &error), -EINVAL);
    assert_contains(error.message, "f:2:7: a NUL");
}

static void reading_stops_at_the_limit(void **state)
{
    struct error error;
    char *text;
    int ends[2];

    (void)state;
    assert_int_equal(pipe(ends), 0);
    assert_int_equal(write(ends[1], "four", 4), 4);
    close(ends[1]);
    assert_int_equal(textfile_read_fd("pipe", ends[0], 4, &text, &error), 0);
    assert_string_equal(text, "four");
    free(text);
    close(ends[0]);

    assert_int_equal(textfile_read("/dev/zero", MIB, &text, &error), -EDQUOT);
    assert_contains(error.message, "limit of 1 MiB");
    assert_int_equal(textfile_read("/", MIB, &text, &error), -EISDIR);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_unicode_form_reads_alike),
        cmocka_unit_test(line_ends_and_invisible_characters_become_plain),
        cmocka_unit_test(undecodable_bytes_are_marked),
        cmocka_unit_test(a_binary_file_is_refused),
        cmocka_unit_test(reading_stops_at_the_limit),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
