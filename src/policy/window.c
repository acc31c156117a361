#include "week.h"

#include "reachd/base/suggest.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#define EVERY_DAY 0x7fU
#define WEEKEND 0x41U

static const char *const day_names[] = {"Sunday",   "Monday", "Tuesday",  "Wednesday",
                                        "Thursday", "Friday", "Saturday", NULL};

static bool token_take(const char **next, const char *token)
{
    *next += strspn(*next, " \t");
    if (strncmp(*next, token, strlen(token)) != 0)
        return false;
    *next += strlen(token);
    return true;
}

static bool dash_take(const char **next)
{
    return token_take(next, "-") || token_take(next, "\u2013") || token_take(next, "\u2014") ||
           token_take(next, "..");
}

static int peek(const char *next)
{
    return (unsigned char)next[strspn(next, " \t")];
}

/* Reads a word for one day or several, as bits from Sunday's. */
static int day_word_take(const char **next, unsigned *out, struct error *error)
{
    static const struct {
        const char *word;
        unsigned days;
    } groups[] = {{"daily", EVERY_DAY},
                  {"always", EVERY_DAY},
                  {"weekdays", EVERY_DAY & ~WEEKEND},
                  {"weekends", WEEKEND},
                  {"weekend", WEEKEND}};
    char word[16] = "";
    size_t length = 0;

    *next += strspn(*next, " \t");
    while (isalpha((unsigned char)**next) && length < sizeof(word) - 1)
        word[length++] = *(*next)++;
    *out = 0;
    for (unsigned day = 0; day < 7 && length >= 2; day++)
        if (strncasecmp(word, day_names[day], length) == 0)
            *out = 1U << day;
    for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
        if (strcasecmp(word, groups[i].word) == 0)
            *out = groups[i].days;
    if (*out)
        return 0;
    if (!length)
        return error_set(error, EINVAL, "expected a day or a time, as in Mon-Fri 22:00-06:00");

    const char *nearest = suggest_word(word, day_names);
    if (nearest)
        return error_set(error, EINVAL, "\"%s\" is not a day; did you mean \"%s\"?", word, nearest);
    return error_set(error, EINVAL,
                     "\"%s\" is not a day; write days in English and times on the local 24-hour "
                     "clock, as in Mon-Fri 22:00-06:00",
                     word);
}

static int day_span_take(const char **next, unsigned *days, struct error *error)
{
    unsigned day, last;

    if (day_word_take(next, &day, error) < 0)
        return -EINVAL;
    *days |= day;
    if (!dash_take(next))
        return 0;
    if (day_word_take(next, &last, error) < 0)
        return -EINVAL;
    if (!powerof2(day) || !powerof2(last))
        return error_set(error, EINVAL, "a span runs from one day to another, as in Mon-Fri");
    while (day != last) {
        day = day == 1U << 6 ? 1 : day << 1;
        *days |= day;
    }
    return 0;
}

/* Reads "Mon,Wed-Fri" or "Sat Sun", up to the times or the end of the period. */
static int days_take(const char **next, unsigned *days, struct error *error)
{
    *days = 0;
    do {
        if (day_span_take(next, days, error) < 0)
            return -EINVAL;
        token_take(next, ",");
    } while (isalpha(peek(*next)));
    return 0;
}

static int clock_take(const char **next, int *minute, struct error *error)
{
    const char *text = *next + strspn(*next, " \t");
    size_t hour_digits = strspn(text, "0123456789");
    const char *rest = text + hour_digits;

    if (hour_digits < 1 || hour_digits > 2 || rest[0] != ':' || strspn(rest + 1, "0123456789") != 2)
        return error_set(error, EINVAL, "write times as HH:MM-HH:MM, on the 24-hour clock");

    int hour = (hour_digits == 2 ? 10 * (text[0] - '0') : 0) + rest[-1] - '0';
    *minute = hour * 60 + (rest[1] - '0') * 10 + rest[2] - '0';
    if (rest[1] > '5' || *minute > DAY_MINUTES)
        return error_set(error, EINVAL, "there is no time %.*s", (int)hour_digits + 3, text);
    *next = rest + 3;
    token_take(next, ":00");
    return 0;
}

/* An end that is not after the start is on the next day. */
static int hours_take(const char **next, int *start, int *end, struct error *error)
{
    if (clock_take(next, start, error) < 0)
        return -EINVAL;
    if (!dash_take(next))
        return error_set(error, EINVAL, "write times as HH:MM-HH:MM, on the 24-hour clock");
    if (clock_take(next, end, error) < 0)
        return -EINVAL;
    if (*start == *end || *start == *end + DAY_MINUTES)
        return error_set(error, EINVAL, "it ends when it starts; a whole day is 00:00-24:00");
    *end += *end < *start ? DAY_MINUTES : 0;
    return 0;
}

static void window_mark(struct window *window, unsigned days, int start, int end)
{
    for (int day = 0; day < 7; day++)
        for (int minute = start; minute < end && days & 1U << day; minute++)
            setbit(window->open, (day * DAY_MINUTES + minute) % WEEK_MINUTES);
}

/* `days` holds those of the period before, so that "Mon 01:00-02:00, 04:00-05:00" is all Monday. */
static int period_take(const char **next, struct window *window, unsigned *days,
                       struct error *error)
{
    int start = 0, end = DAY_MINUTES;

    if (!isdigit(peek(*next)) && days_take(next, days, error) < 0)
        return -EINVAL;
    if (isdigit(peek(*next)) && hours_take(next, &start, &end, error) < 0)
        return -EINVAL;
    window_mark(window, *days, start, end);
    if (token_take(next, ";"))
        *days = EVERY_DAY;
    else if (!token_take(next, ",") && peek(*next))
        return error_set(error, EINVAL,
                         "unexpected \"%.16s\"; the days come first, and times are on the local "
                         "24-hour clock",
                         *next);
    return 0;
}

int window_add(struct window *window, const char *text, struct error *error)
{
    const char *next = text;
    unsigned days = EVERY_DAY;

    do {
        if (period_take(&next, window, &days, error) < 0)
            return error_set(error, EINVAL, "\"%.64s\" is not a window: %s", text, error->message);
    } while (peek(next));

    size_t used = strlen(window->text);
    snprintf(window->text + used, sizeof(window->text) - used, "%s%s", used ? "; " : "", text);
    return 0;
}

static struct tm wall_clock(time_t moment)
{
    struct tm clock = {0};

    localtime_r(&moment, &clock);
    return clock;
}

static bool is_open_after(const struct window *window, const struct tm *clock, int minutes)
{
    int minute = clock->tm_wday * DAY_MINUTES + clock->tm_hour * 60 + clock->tm_min + minutes;

    return isset(window->open, minute % WEEK_MINUTES);
}

bool window_is_open(const struct window *window, time_t now)
{
    if (!window)
        return true;

    struct tm clock = wall_clock(now);
    return is_open_after(window, &clock, 0);
}

/* The first moment after `early`, and `late` at most, at which the clock is put on or back. */
static time_t clock_shift_before(time_t early, time_t late)
{
    long offset = wall_clock(early).tm_gmtoff;

    if (wall_clock(late).tm_gmtoff == offset)
        return late;
    while (late - early > 1) {
        time_t middle = early + (late - early) / 2;

        *(wall_clock(middle).tm_gmtoff == offset ? &early : &late) = middle;
    }
    return late;
}

time_t window_next_change(const struct window *window, time_t now)
{
    bool was_open = window_is_open(window, now);

    while (window && window_is_open(window, now) == was_open) {
        struct tm clock = wall_clock(now);
        int minutes = 1;

        while (minutes < WEEK_MINUTES && is_open_after(window, &clock, minutes) == was_open)
            minutes++;
        if (minutes == WEEK_MINUTES)
            return 0;
        now = clock_shift_before(now, now + minutes * 60 - MIN(clock.tm_sec, 59));
    }
    return window ? now : 0;
}

const char *window_text(const struct window *window)
{
    return window->text;
}
