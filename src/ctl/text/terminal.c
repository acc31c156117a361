#include "terminal.h"

#include "reachd/base/text.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define FIELD_MARGIN "                "
#define LINE_SIZE 8192

enum style style_of(const char *word)
{
    static const struct {
        const char *word;
        enum style style;
    } styles[] = {
        {"done", STYLE_GOOD},     {"fast", STYLE_GOOD},      {"running", STYLE_NOTE},
        {"device", STYLE_NOTE},   {"paused", STYLE_WARNING}, {"host", STYLE_WARNING},
        {"cancelled", STYLE_DIM}, {"waiting", STYLE_DIM},    {"failed", STYLE_BAD},
        {"refused", STYLE_BAD},
    };

    for (size_t i = 0; i < ARRAY_SIZE(styles); i++) {
        if (strcmp(styles[i].word, word) == 0)
            return styles[i].style;
    }
    return STYLE_PLAIN;
}

static const char *environment(const char *name)
{
    const char *value = getenv(name);

    return value ? value : "";
}

bool terminal_is_interactive(FILE *stream)
{
    return isatty(fileno(stream)) && strcmp(environment("TERM"), "dumb") != 0;
}

size_t terminal_columns(FILE *stream)
{
    struct winsize size;

    if (ioctl(fileno(stream), TIOCGWINSZ, &size) < 0)
        return 0;
    return size.ws_col ? size.ws_col : 80;
}

const char *terminal_glyph(const char *unicode, const char *ascii)
{
    static const char *const variables[] = {"LC_ALL", "LC_CTYPE", "LANG"};

    for (size_t i = 0; i < ARRAY_SIZE(variables); i++) {
        const char *locale = environment(variables[i]);

        if (*locale)
            return strcasestr(locale, "utf-8") || strcasestr(locale, "utf8") ? unicode : ascii;
    }
    return ascii;
}

size_t text_width(const char *text)
{
    size_t width = 0;

    for (; *text; text++)
        width += (*text & 0xc0) != 0x80;
    return width;
}

void print_styled(FILE *stream, enum style style, const char *format, ...)
{
    static const char *const codes[] = {
        [STYLE_BOLD] = "1",  [STYLE_DIM] = "2",      [STYLE_GOOD] = "32",
        [STYLE_NOTE] = "36", [STYLE_WARNING] = "33", [STYLE_BAD] = "1;31",
    };
    bool colour = codes[style] && !*environment("NO_COLOR") && terminal_is_interactive(stream);
    va_list arguments;

    if (colour)
        fprintf(stream, "\033[%sm", codes[style]);
    va_start(arguments, format);
    vfprintf(stream, format, arguments);
    va_end(arguments);
    if (colour)
        fputs("\033[0m", stream);
}

/* The bytes of `text` that go on one line: whole words, and at least one. */
static size_t fitting_length(const char *text, size_t room)
{
    if (strlen(text) <= room)
        return strlen(text);

    const char *space = memrchr(text, ' ', room + 1);
    return space && space > text ? (size_t)(space - text) : 1 + strcspn(text + 1, " ");
}

void print_wrapped(const char *margin, enum style style, const char *text)
{
    size_t columns = terminal_columns(stdout), indent = text_width(margin);
    size_t room = columns > indent + 20 ? columns - indent - 1 : SIZE_MAX;

    for (;;) {
        size_t length = fitting_length(text, room);

        print_styled(stdout, style, "%.*s", (int)length, text);
        putchar('\n');
        text += length + strspn(text + length, " ");
        if (!*text)
            return;
        fputs(margin, stdout);
    }
}

PRINTF_LIKE(2, 0) static char *format_escaped(char *line, const char *format, va_list arguments)
{
    char raw[LINE_SIZE];

    vsnprintf(raw, sizeof(raw), format, arguments);
    return text_escape(line, LINE_SIZE, raw);
}

void print_field(const char *name, enum style style, const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;

    print_styled(stdout, STYLE_DIM, "  %-*s", (int)strlen(FIELD_MARGIN) - 2, name);
    va_start(arguments, format);
    print_wrapped(FIELD_MARGIN, style, format_escaped(line, format, arguments));
    va_end(arguments);
}

void print_problem(const char *format, ...)
{
    char line[LINE_SIZE];
    va_list arguments;

    fflush(stdout);
    va_start(arguments, format);
    fprintf(stderr, "reachctl: %s\n", format_escaped(line, format, arguments));
    va_end(arguments);
}
