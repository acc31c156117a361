#include "reachd/base/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#define WORD_SIZE 64
#define DIGITS "0123456789"
#define HEX_DIGITS DIGITS "abcdefABCDEF"

/* A number, and the unit that follows it. The pointers are into `word`. */
struct amount {
    char word[WORD_SIZE];
    uint64_t whole;
    bool overflows;
    const char *fraction;
    size_t fraction_length;
    char *unit;
};

/* Copies `text` without its surrounding blanks. One that does not fit becomes empty. */
static void word_trim(char word[WORD_SIZE], const char *text)
{
    while (isspace((unsigned char)*text))
        text++;

    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    snprintf(word, WORD_SIZE, "%.*s", length < WORD_SIZE ? (int)length : 0, text);
}

static bool word_is_among(const char *word, const char *const *words)
{
    for (; *words; words++)
        if (strcasecmp(word, *words) == 0)
            return true;
    return false;
}

/* Returns false if the value needs more than 64 bits. */
static bool digits_value(const char *digits, size_t count, unsigned base, uint64_t *out)
{
    *out = 0;
    for (size_t i = 0; i < count; i++) {
        int letter = tolower((unsigned char)digits[i]);
        unsigned digit = (unsigned)(isdigit(letter) ? letter - '0' : letter - 'a' + 10);

        if (__builtin_mul_overflow(*out, base, out) || __builtin_add_overflow(*out, digit, out))
            return false;
    }
    return true;
}

/* Returns what is wrong with the number, or NULL. */
static const char *amount_split(struct amount *amount, const char *text)
{
    *amount = (struct amount){0};
    word_trim(amount->word, text);

    char *next = amount->word + (amount->word[0] == '+');
    if (*next == '-')
        return "it is negative";

    bool hex = strncasecmp(next, "0x", 2) == 0;
    next += hex ? 2 : 0;
    size_t count = strspn(next, hex ? HEX_DIGITS : DIGITS);
    amount->overflows = !digits_value(next, count, hex ? 16 : 10, &amount->whole);
    next += count;
    if (*next == '.' && !hex) {
        amount->fraction = ++next;
        amount->fraction_length = strspn(next, DIGITS);
        next += amount->fraction_length;
    }
    if (count + amount->fraction_length == 0)
        return "it does not begin with a number";
    if (*next == ',')
        return "a comma is ambiguous; use a point for a fraction, and nothing between thousands";
    amount->unit = next + strspn(next, " \t");
    return NULL;
}

/* Rounds down. Returns false from 2^63 on. `factor` is 2^60 at most. */
static bool amount_multiply(const struct amount *amount, uint64_t factor, uint64_t *out,
                            bool *exact)
{
    uint64_t part = 0;

    *exact = true;
    for (size_t i = amount->fraction_length; i-- > 0;) {
        part += (uint64_t)(amount->fraction[i] - '0') * factor;
        *exact = *exact && part % 10 == 0;
        part /= 10;
    }
    return !amount->overflows && !__builtin_mul_overflow(amount->whole, factor, out) &&
           !__builtin_add_overflow(*out, part, out) && *out <= INT64_MAX;
}

/* The bytes in one `unit`, or 0 if it is unknown. */
static uint64_t unit_bytes(const char *unit)
{
    static const char prefixes[] = "kmgtpe";
    static const char *const plain[] = {"", "b", "byte", "bytes", NULL};
    static const char *const binary[] = {"", "i", "ib", NULL};

    if (word_is_among(unit, plain))
        return 1;

    const char *prefix = strchr(prefixes, tolower((unsigned char)unit[0]));
    bool is_binary = word_is_among(unit + 1, binary);
    if (!prefix || (!is_binary && strcasecmp(unit + 1, "b") != 0))
        return 0;

    uint64_t factor = 1;
    for (const char *step = prefixes; step <= prefix; step++)
        factor *= is_binary ? 1024 : 1000;
    return factor;
}

static const char *amount_bytes(const struct amount *amount, uint64_t *out, bool *exact)
{
    uint64_t factor = unit_bytes(amount->unit);

    if (!factor)
        return "its unit is unknown; use k, M, G or T, as in 4k, 1.5GiB or 10MB";
    return amount_multiply(amount, factor, out, exact) ? NULL : "it is too large";
}

int size_parse(const char *text, uint64_t *out, struct error *error)
{
    struct amount amount;
    uint64_t bytes = 0;
    bool exact = true;
    const char *problem = amount_split(&amount, text);

    if (!problem)
        problem = amount_bytes(&amount, &bytes, &exact);
    if (!problem && !exact)
        problem = "it is not a whole number of bytes";
    if (problem)
        return error_set(error, EINVAL, "\"%.64s\" is not a size: %s", text, problem);
    *out = bytes;
    return 0;
}

static bool suffix_cut(char *text, const char *suffix)
{
    size_t length = strlen(text);
    size_t cut = strlen(suffix);

    if (length < cut || strcasecmp(text + length - cut, suffix) != 0)
        return false;
    text[length - cut] = '\0';
    return true;
}

/* Reduces the unit of a rate to that of a size. Returns whether it counts bits. */
static bool rate_unit_reduce(char *unit)
{
    size_t length = 0;

    for (const char *next = unit; *next; next++)
        if (*next != ' ')
            unit[length++] = *next;
    unit[length] = '\0';

    bool lower_bps = length >= 3 && strcmp(unit + length - 3, "bps") == 0;
    bool per_second = suffix_cut(unit, "/s") || suffix_cut(unit, "/sec") ||
                      suffix_cut(unit, "/second") || suffix_cut(unit, "ps");

    if (suffix_cut(unit, "bit") || suffix_cut(unit, "bits")) {
        memcpy(unit + strlen(unit), "b", sizeof("b"));
        return true;
    }
    /* "Gb/s" means bits. In "gb/s" the case says nothing, so that means bytes. */
    return lower_bps || (per_second && isupper((unsigned char)unit[0]) && unit[1] == 'b');
}

int rate_parse(const char *text, uint64_t *out, struct error *error)
{
    static const char *const no_limit[] = {"unlimited", "none", NULL};
    struct amount amount;
    uint64_t rate = 0;
    bool exact;
    const char *problem = amount_split(&amount, text);

    if (word_is_among(amount.word, no_limit)) {
        *out = 0;
        return 0;
    }
    if (!problem) {
        bool bits = rate_unit_reduce(amount.unit);

        problem = amount_bytes(&amount, &rate, &exact);
        rate /= bits ? 8 : 1;
    }
    if (!problem && rate == 0)
        problem = "it is less than a byte a second; for no limit, write \"unlimited\"";
    if (problem)
        return error_set(error, EINVAL, "\"%.64s\" is not a rate: %s", text, problem);
    *out = rate;
    return 0;
}

/* The nanoseconds in one `unit`, or 0 if it is unknown. */
static uint64_t unit_nanoseconds(const char *unit)
{
    static const struct {
        const char *names[6];
        uint64_t nanoseconds;
    } units[] = {
        {{"us", "\u00b5s", "usec"}, UINT64_C(1000)},
        {{"ms", "msec"}, UINT64_C(1000000)},
        {{"", "s", "sec", "second", "seconds"}, UINT64_C(1000000000)},
        {{"m", "min", "minute", "minutes"}, UINT64_C(1000000000) * 60},
        {{"h", "hour", "hours"}, UINT64_C(1000000000) * 3600},
        {{"d", "day", "days"}, UINT64_C(1000000000) * 86400},
    };

    for (size_t i = 0; i < ARRAY_SIZE(units); i++)
        if (word_is_among(unit, units[i].names))
            return units[i].nanoseconds;
    return 0;
}

int duration_parse(const char *text, double *out, struct error *error)
{
    struct amount amount;
    uint64_t nanoseconds = 0;
    bool exact;
    const char *problem = amount_split(&amount, text);
    uint64_t factor = problem ? 0 : unit_nanoseconds(amount.unit);

    if (!problem && !factor)
        problem = "its unit is unknown; use us, ms, s, min, h or d";
    if (!problem && !amount_multiply(&amount, factor, &nanoseconds, &exact))
        problem = "it is too long";
    if (problem)
        return error_set(error, EINVAL, "\"%.64s\" is not a duration: %s", text, problem);
    *out = (double)nanoseconds / 1e9;
    return 0;
}

int number_parse(const char *text, uint64_t max, uint64_t *out, struct error *error)
{
    char word[WORD_SIZE];
    uint64_t value;

    word_trim(word, text);
    char *digits = word + (word[0] == '+');
    bool prefixed = strncasecmp(digits, "0x", 2) == 0;
    bool hex = prefixed || suffix_cut(digits, "h");
    digits += prefixed ? 2 : 0;

    size_t count = strspn(digits, hex ? HEX_DIGITS : DIGITS);
    if (count == 0 || digits[count])
        return error_set(error, EINVAL, "\"%.64s\" is not a whole number, such as 2, 0x2 or 02h",
                         text);
    if (!digits_value(digits, count, hex ? 16 : 10, &value) || value > max)
        return error_set(error, EINVAL, "\"%.64s\" is too large: the most is %" PRIu64, text, max);
    *out = value;
    return 0;
}

int boolean_parse(const char *text, bool *out, struct error *error)
{
    static const char *const yes[] = {"true", "yes", "on", "y", "1", NULL};
    static const char *const no[] = {"false", "no", "off", "n", "0", NULL};
    char word[WORD_SIZE];

    word_trim(word, text);
    if (!word_is_among(word, yes) && !word_is_among(word, no))
        return error_set(error, EINVAL, "\"%.64s\" is neither true nor false", text);
    *out = word_is_among(word, yes);
    return 0;
}

static struct quantity_text bytes_text(uint64_t bytes, const char *suffix)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct quantity_text out;
    char number[16];
    double value = (double)bytes;
    size_t unit = 0;

    for (; value >= 1023.95; unit++)
        value /= 1024;
    snprintf(number, sizeof(number), "%.1f", value);
    suffix_cut(number, ".0");
    snprintf(out.text, sizeof(out.text), "%s %s%s", number, units[unit], suffix);
    return out;
}

struct quantity_text size_text(uint64_t bytes)
{
    return bytes_text(bytes, "");
}

struct quantity_text rate_text(uint64_t bytes_per_second)
{
    return bytes_text(bytes_per_second, "/s");
}

struct quantity_text duration_text(double seconds)
{
    struct quantity_text out;
    double bounded = seconds > 0 ? MIN(seconds, 4e9) : 0;
    uint32_t whole = (uint32_t)(bounded + 0.5);

    if (bounded < 0.0009995)
        snprintf(out.text, sizeof(out.text), "%.0f us", bounded * 1e6);
    else if (bounded < 0.9995)
        snprintf(out.text, sizeof(out.text), "%.*f ms", bounded < 0.00995, bounded * 1e3);
    else if (bounded < 59.5)
        snprintf(out.text, sizeof(out.text), "%.*f s", bounded < 9.95, bounded);
    else if (whole < 3600)
        snprintf(out.text, sizeof(out.text), "%u min %u s", whole / 60, whole % 60);
    else if (whole < 86400)
        snprintf(out.text, sizeof(out.text), "%u h %u min", whole / 3600, whole / 60 % 60);
    else
        snprintf(out.text, sizeof(out.text), "%u d %u h", whole / 86400, whole / 3600 % 24);
    return out;
}
