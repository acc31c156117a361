/* Text for people. Colour appears only on a terminal, and not under NO_COLOR. */
#pragma once

#include "reachd/base/util.h"

#include <stdbool.h>
#include <stdio.h>

enum style {
    STYLE_PLAIN,
    STYLE_BOLD,
    STYLE_DIM,
    STYLE_GOOD,
    STYLE_NOTE,
    STYLE_WARNING,
    STYLE_BAD,
};

/* The style of a job's state or of a path. */
enum style style_of(const char *word);

/* Whether `stream` is a terminal that can move its cursor. */
bool terminal_is_interactive(FILE *stream);
/* Its width; 0 if it is not a terminal. */
size_t terminal_columns(FILE *stream);
/* `unicode` if the locale is UTF-8, and `ascii` otherwise. */
const char *terminal_glyph(const char *unicode, const char *ascii);
/* Columns that UTF-8 text takes, counting one a character. */
size_t text_width(const char *text);

/* Escapes nothing: the daemon's text is safe already, and other text needs text_escape(). */
void print_styled(FILE *stream, enum style style, const char *format, ...) PRINTF_LIKE(3, 4);
/* Ends a line that is as long as `margin` with `text`. On a terminal it wraps, after `margin`. */
void print_wrapped(const char *margin, enum style style, const char *text);
/* "  name      text", escaped and wrapped. */
void print_field(const char *name, enum style style, const char *format, ...) PRINTF_LIKE(3, 4);
/* "reachctl: ..." on standard error, escaped. */
void print_problem(const char *format, ...) PRINTF_LIKE(1, 2);
