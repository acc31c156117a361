#include "unit.h"

#include "policy/week.h"

#include <errno.h>
#include <stdlib.h>

/* Written out, so that the tests need no time zone files. */
#define CENTRAL_EUROPE "CET-1CEST,M3.5.0,M10.5.0/3"
#define LORD_HOWE "LHST-10:30LHDT-11,M10.1.0,M4.1.0"

static struct window window_in(const char *zone, const char *text)
{
    struct window window = {0};
    struct error error;

    setenv("TZ", zone, 1);
    tzset();
    if (window_add(&window, text, &error) < 0)
        fail_msg("%s", error.message);
    return window;
}

static time_t utc(const char *text)
{
    struct tm moment = {0};

    assert_non_null(strptime(text, "%Y-%m-%d %H:%M", &moment));
    return timegm(&moment);
}

/* It is closed from `from` on, and then open from `opens` to `closes`. */
static void assert_next_period(const struct window *window, const char *from, const char *opens,
                               const char *closes)
{
    assert_false(window_is_open(window, utc(from)));
    assert_int_equal(window_next_change(window, utc(from) + 7), utc(opens));
    assert_false(window_is_open(window, utc(opens) - 1));
    assert_true(window_is_open(window, utc(opens)));
    assert_int_equal(window_next_change(window, utc(opens)), utc(closes));
    assert_true(window_is_open(window, utc(closes) - 1));
    assert_false(window_is_open(window, utc(closes)));
}

/* 2025-01-10 is a Friday. */
static void a_night_belongs_to_the_day_on_which_it_starts(void **state)
{
    struct window window = window_in("UTC0", "Mon-Fri 22:00-06:00");

    (void)state;
    assert_next_period(&window, "2025-01-10 12:00", "2025-01-10 22:00", "2025-01-11 06:00");
    assert_next_period(&window, "2025-01-11 06:00", "2025-01-13 22:00", "2025-01-14 06:00");
    window = window_in("UTC0", "Sat 23:00-01:00");
    assert_next_period(&window, "2025-01-10 12:00", "2025-01-11 23:00", "2025-01-12 01:00");
    window = window_in("UTC0", "Fri 22:00-06:00; Sat-Sun");
    assert_next_period(&window, "2025-01-10 12:00", "2025-01-10 22:00", "2025-01-13 00:00");
}

/* The clocks went from 02:00 to 03:00 at 01:00 UTC on 2025-03-30. */
static void a_skipped_hour_does_not_happen(void **state)
{
    struct window window = window_in(CENTRAL_EUROPE, "22:00-06:00");

    (void)state;
    assert_next_period(&window, "2025-03-29 12:00", "2025-03-29 21:00", "2025-03-30 04:00");
    window = window_in(CENTRAL_EUROPE, "02:30-04:00");
    assert_next_period(&window, "2025-03-29 12:00", "2025-03-30 01:00", "2025-03-30 02:00");
    window = window_in(CENTRAL_EUROPE, "Sun 02:10-02:50");
    assert_next_period(&window, "2025-03-29 12:00", "2025-04-06 00:10", "2025-04-06 00:50");
}

/* They went from 03:00 back to 02:00 at 01:00 UTC on 2025-10-26. */
static void a_repeated_hour_counts_twice(void **state)
{
    struct window window = window_in(CENTRAL_EUROPE, "22:00-06:00");

    (void)state;
    assert_next_period(&window, "2025-10-25 12:00", "2025-10-25 20:00", "2025-10-26 05:00");
    window = window_in(CENTRAL_EUROPE, "02:10-02:50");
    assert_next_period(&window, "2025-10-25 12:00", "2025-10-26 00:10", "2025-10-26 00:50");
    assert_next_period(&window, "2025-10-26 00:50", "2025-10-26 01:10", "2025-10-26 01:50");
}

static void the_next_change_is_the_first_one(void **state)
{
    static const char *const days[] = {"Sun", "Sat-Mon", "daily", "Wed"};
    uint64_t seed = 4;

    (void)state;
    for (int round = 0; round < 60; round++) {
        unsigned start = (unsigned)random_below(&seed, 240);
        unsigned end = (start + 1 + (unsigned)random_below(&seed, 1438)) % 1440;
        char *text = xasprintf("%s %u:%02u-%u:%02u", days[random_below(&seed, ARRAY_SIZE(days))],
                               start / 60, start % 60, end / 60, end % 60);
        struct window window = window_in(LORD_HOWE, text);
        time_t now = utc(round % 2 ? "2025-04-05 09:00" : "2025-10-04 09:00") +
                     (time_t)random_below(&seed, 8 * 3600);
        time_t expected = now - now % 60 + 60;

        while (window_is_open(&window, expected) == window_is_open(&window, now))
            expected += 60;
        assert_int_equal(window_next_change(&window, now), expected);
        free(text);
    }
}

static void no_window_and_a_full_one_never_close(void **state)
{
    struct window window = window_in("UTC0", "always");

    (void)state;
    assert_true(window_is_open(NULL, 0));
    assert_true(window_is_open(&window, 0));
    assert_int_equal(window_next_change(NULL, 1000), 0);
    assert_int_equal(window_next_change(&window, 1000), 0);
}

static void spellings_agree(void **state)
{
    static const char *const pairs[][2] = {
        {"Mon-Fri 22:00-06:00", "MONDAY - friday  22:00 \u2013 6:00"},
        {"Mon-Fri 22:00-06:00", "weekdays 22:00:00-06:00:00"},
        {"Mon-Fri 22:00-06:00", "mo, Tues Wed-Thu,fri 22:00-06:00"},
        {"Sat,Sun", "weekends 00:00-24:00"},
        {"Fri-Mon", "Fri; Sat; Sun; Mon"},
        {"Mon 01:00-02:00, 04:00-05:00", "Mon 01:00-02:00, Mon 04:00-05:00"},
        {"22:00-00:00", "daily 22:00-24:00"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
        struct window first = window_in("UTC0", pairs[i][0]);
        struct window second = window_in("UTC0", pairs[i][1]);

        assert_memory_equal(first.open, second.open, sizeof(first.open));
    }
}

static void bad_windows_name_the_cause(void **state)
{
    static const char *const cases[][2] = {
        {"Tusday", "did you mean \"Tuesday\""},
        {"Mon-", "expected a day"},
        {"Mon 22:00", "HH:MM-HH:MM"},
        {"10pm-6am", "24-hour"},
        {"10:00-11:00 pm", "unexpected \"pm\""},
        {"22:00-06:00 Mon-Fri", "the days come first"},
        {"22:00-06:00 UTC", "local"},
        {"25:00-26:00", "no time 25:00"},
        {"10:60-11:00", "no time 10:60"},
        {"08:00-08:00", "00:00-24:00"},
        {"24:00-00:00", "00:00-24:00"},
        {"weekdays-Sun", "from one day to another"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct window window = {0};
        struct error error;

        assert_int_equal(window_add(&window, cases[i][0], &error), -EINVAL);
        assert_contains(error.message, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_night_belongs_to_the_day_on_which_it_starts),
        cmocka_unit_test(a_skipped_hour_does_not_happen),
        cmocka_unit_test(a_repeated_hour_counts_twice),
        cmocka_unit_test(the_next_change_is_the_first_one),
        cmocka_unit_test(no_window_and_a_full_one_never_close),
        cmocka_unit_test(spellings_agree),
        cmocka_unit_test(bad_windows_name_the_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
