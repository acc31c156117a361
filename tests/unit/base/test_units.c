#include "unit.h"

#include "reachd/base/suggest.h"
#include "reachd/base/units.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

typedef int parser(const char *text, uint64_t *out, struct error *error);

static void assert_reads(parser *parse, const char *text, uint64_t expected)
{
    struct error error;
    uint64_t value = 12345;

    if (parse(text, &value, &error) < 0)
        fail_msg("%s", error.message);
    if (value != expected)
        fail_msg("\"%s\" is %" PRIu64 ", not %" PRIu64, text, value, expected);
}

static void assert_refuses(parser *parse, const char *text, const char *cause)
{
    struct error error;
    uint64_t value = 12345;

    assert_int_equal(parse(text, &value, &error), -EINVAL);
    assert_contains(error.message, cause);
    assert_int_equal(value, 12345);
}

static void sizes_are_binary_unless_they_end_in_b(void **state)
{
    (void)state;
    assert_reads(size_parse, "0", 0);
    assert_reads(size_parse, " 4096\n", 4096);
    assert_reads(size_parse, "010", 10);
    assert_reads(size_parse, "0x1B", 27);
    assert_reads(size_parse, "512 bytes", 512);
    assert_reads(size_parse, "4k", 4096);
    assert_reads(size_parse, "4KB", 4000);
    assert_reads(size_parse, "1MiB", 1048576);
    assert_reads(size_parse, "1mi", 1048576);
    assert_reads(size_parse, "10 MB", 10000000);
    assert_reads(size_parse, "10mb", 10000000);
    assert_reads(size_parse, "1.5G", 1610612736);
    assert_reads(size_parse, ".5k", 512);
    assert_reads(size_parse, "1.1TB", 1100000000000);
    assert_reads(size_parse, "9223372036854775807", INT64_MAX);
    assert_reads(size_parse, "9.223372036854775807EB", INT64_MAX);
    assert_reads(size_parse, "1.000000000931322574615478515625G", GIB + 1);
}

static void bad_sizes_name_the_cause(void **state)
{
    (void)state;
    assert_refuses(size_parse, "", "number");
    assert_refuses(size_parse, "MiB", "number");
    assert_refuses(size_parse, "0x", "number");
    assert_refuses(size_parse, "-1", "negative");
    assert_refuses(size_parse, "1,5G", "comma");
    assert_refuses(size_parse, "1 000", "unit");
    assert_refuses(size_parse, "1e6", "unit");
    assert_refuses(size_parse, "4q", "unit");
    assert_refuses(size_parse, "1.5", "whole number");
    assert_refuses(size_parse, "0.1k", "whole number");
    assert_refuses(size_parse, "8E", "too large");
    assert_refuses(size_parse, "16E", "too large");
    assert_refuses(size_parse, "9223372036854775808", "too large");
    assert_refuses(size_parse, "18446744073709551617", "too large");
}

static void decimal_fractions_are_exact(void **state)
{
    uint64_t seed = 1;

    (void)state;
    for (int round = 0; round < 2000; round++) {
        uint64_t whole = random_below(&seed, 9000000);
        uint64_t part = random_below(&seed, 1000000000000);
        char text[48];

        snprintf(text, sizeof(text), "%" PRIu64 ".%012" PRIu64 " TB", whole, part);
        assert_reads(size_parse, text, whole * 1000000000000 + part);
    }
}

static void rates_count_bytes_or_bits(void **state)
{
    (void)state;
    assert_reads(rate_parse, "200MiB/s", 200 * MIB);
    assert_reads(rate_parse, "200m", 200 * MIB);
    assert_reads(rate_parse, "200 MB/s", 200000000);
    assert_reads(rate_parse, "200mb/s", 200000000);
    assert_reads(rate_parse, "200 MBps", 200000000);
    assert_reads(rate_parse, "200 MIB/SEC", 200 * MIB);
    assert_reads(rate_parse, "200 MiB / s", 200 * MIB);
    assert_reads(rate_parse, "4096/s", 4096);
    assert_reads(rate_parse, "0.1k/s", 102);
    assert_reads(rate_parse, "1Gb/s", 125000000);
    assert_reads(rate_parse, "1 Gbit/s", 125000000);
    assert_reads(rate_parse, "1gbps", 125000000);
    assert_reads(rate_parse, "8Mibit/s", MIB);
    assert_reads(rate_parse, "Unlimited", 0);
    assert_refuses(rate_parse, "0", "unlimited");
    assert_refuses(rate_parse, "1bit/s", "less than a byte");
    assert_refuses(rate_parse, "1G/min", "unit");
    assert_refuses(rate_parse, "fast", "number");
}

static int byte_parse(const char *text, uint64_t *out, struct error *error)
{
    return number_parse(text, 255, out, error);
}

static void numbers_are_decimal_or_marked_as_hex(void **state)
{
    (void)state;
    assert_reads(byte_parse, "02h", 2);
    assert_reads(byte_parse, "0x2", 2);
    assert_reads(byte_parse, "FFH", 255);
    assert_reads(byte_parse, "010", 10);
    assert_refuses(byte_parse, "256", "255");
    assert_refuses(byte_parse, "18446744073709551618", "too large");
    assert_refuses(byte_parse, "1f", "whole number");
    assert_refuses(byte_parse, "h", "whole number");
    assert_refuses(byte_parse, "-1", "whole number");
}

static int microseconds_parse(const char *text, uint64_t *out, struct error *error)
{
    double seconds;
    int result = duration_parse(text, &seconds, error);

    if (result == 0)
        *out = (uint64_t)(seconds * 1e6 + 0.5);
    return result;
}

static void durations_default_to_seconds(void **state)
{
    (void)state;
    assert_reads(microseconds_parse, "0", 0);
    assert_reads(microseconds_parse, "1.5", 1500000);
    assert_reads(microseconds_parse, "250us", 250);
    assert_reads(microseconds_parse, "20 ms", 20000);
    assert_reads(microseconds_parse, "5min", 300000000);
    assert_reads(microseconds_parse, "2H", 7200000000);
    assert_refuses(microseconds_parse, "1 fortnight", "unit");
    assert_refuses(microseconds_parse, "999999d", "too long");
    assert_refuses(microseconds_parse, "nan", "number");
}

static void booleans_take_the_usual_words(void **state)
{
    static const char *const words[] = {"false", "True", "NO", "yes", "off", "On", "0", "1"};
    struct error error;
    bool value;

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
        assert_int_equal(boolean_parse(words[i], &value, &error), 0);
        assert_int_equal(value, i % 2);
    }
    assert_int_equal(boolean_parse("maybe", &value, &error), -EINVAL);
}

static void quantities_are_rounded_for_reading(void **state)
{
    (void)state;
    assert_string_equal(size_text(1023).text, "1023 B");
    assert_string_equal(size_text(MIB - 1).text, "1 MiB");
    assert_string_equal(size_text(3 * GIB / 2).text, "1.5 GiB");
    assert_string_equal(size_text(UINT64_MAX).text, "16 EiB");
    assert_string_equal(rate_text(200 * MIB).text, "200 MiB/s");
    assert_string_equal(duration_text(0.00025).text, "250 us");
    assert_string_equal(duration_text(0.25).text, "250 ms");
    assert_string_equal(duration_text(4.21).text, "4.2 s");
    assert_string_equal(duration_text(59.7).text, "1 min 0 s");
    assert_string_equal(duration_text(7260).text, "2 h 1 min");
    assert_string_equal(duration_text(90000).text, "1 d 1 h");
}

static void the_nearest_word_is_suggested(void **state)
{
    static const char *const words[] = {"rate", "path", "destination", "priority", NULL};

    (void)state;
    assert_string_equal(suggest_word("rtae", words), "rate");
    assert_string_equal(suggest_word("PRIORTY", words), "priority");
    assert_string_equal(suggest_word("dest", words), "destination");
    assert_null(suggest_word("window", words));
    assert_null(suggest_word("", words));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_are_binary_unless_they_end_in_b),
        cmocka_unit_test(bad_sizes_name_the_cause),
        cmocka_unit_test(decimal_fractions_are_exact),
        cmocka_unit_test(rates_count_bytes_or_bits),
        cmocka_unit_test(numbers_are_decimal_or_marked_as_hex),
        cmocka_unit_test(durations_default_to_seconds),
        cmocka_unit_test(booleans_take_the_usual_words),
        cmocka_unit_test(quantities_are_rounded_for_reading),
        cmocka_unit_test(the_nearest_word_is_suggested),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
