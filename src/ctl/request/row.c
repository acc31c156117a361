#include "row.h"

#include "reachd/base/units.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define TAB_WIDTH 8
#define BLANKS " \t"
#define PUNCTUATION ";|," /* separators, in the order in which they are tried */

/* Returns the quote that closes the one at `open`, or NULL if that is only a character. */
static char *closing_quote(char *open)
{
    char *close = strchr(open + 1, '"');

    while (close && close[1] == '"')
        close = strchr(close + 2, '"');
    if (close && memchr(open, '\n', (size_t)(close - open)) &&
        !strchr(PUNCTUATION "\t\n", close[1]))
        return NULL;
    return close;
}

/* Returns the first of `wanted` outside quotes, or the end. A quote within a word opens nothing. */
static char *find_unquoted(char *text, const char *wanted)
{
    char *at = text;

    for (; *at && !strchr(wanted, *at); at++) {
        if (*at == '"' && (at == text || strchr(PUNCTUATION BLANKS, at[-1])))
            at = closing_quote(at) ?: at;
    }
    return at;
}

/* Quotes mean nothing in what is surely a comment. A "#" further on may be part of a cell. */
char *line_end(char *text)
{
    char *end = find_unquoted(text, "#\n");

    while (*end == '#' && end > text && end[1] != ' ')
        end = find_unquoted(end + 1, "#\n");
    return strchrnul(end, '\n');
}

char *line_comment(char *line)
{
    return find_unquoted(line, "#");
}

/* Punctuation does not separate if a tab is left inside a cell, as in "0<tab>0<tab>1,024". */
static bool is_separated_by(char *line, char separator)
{
    struct row row = {0};

    if (!*find_unquoted(line, (char[]){separator, '\0'}))
        return false;
    if (!strchr(line, '\t'))
        return true;
    row_split(&row, line, separator);

    bool has_inner_tab = strchr(row_cell(&row, 0), '\t') || strchr(row_cell(&row, 1), '\t');
    row_free(&row);
    return !has_inner_tab;
}

char line_separator(char *line)
{
    for (const char *separator = PUNCTUATION; *separator; separator++) {
        if (is_separated_by(line, *separator))
            return *separator;
    }
    return SEPARATOR_BLANKS;
}

static char *trim(char *text)
{
    static const char padding[] = BLANKS "\n\"'";
    size_t length;

    text += strspn(text, padding);
    for (length = strlen(text); length && strchr(padding, text[length - 1]);)
        length--;
    text[length] = '\0';
    return text;
}

/* A word after a number is its unit, and "offset" or "(bytes)" belongs to the word before it. */
static char *find_blank(char *cell, char separator)
{
    for (char *end = cell;;) {
        end = find_unquoted(end, BLANKS);

        char *next = end + strspn(end, BLANKS);
        bool is_unit =
            end > cell && isdigit((unsigned char)end[-1]) && isalpha((unsigned char)*next);
        bool is_name =
            separator == SEPARATOR_ALIGNED && next == end + 1 && !isdigit((unsigned char)*cell);

        if (*end != ' ' ||
            !(is_unit || is_name || *next == '(' || strncasecmp(next, "offset", 6) == 0))
            return end;
        end = next;
    }
}

static bool has_gap(const char *line)
{
    for (const char *blank = line; (blank = strpbrk(blank, BLANKS));) {
        size_t length = strspn(blank, BLANKS);

        if (blank[length] && (blank == line || length > 1))
            return true;
        blank += length;
    }
    return false;
}

/* Such as "512 boot", where a word was taken for a unit. */
static bool may_be_two_cells(const char *cell)
{
    struct error ignored;
    uint64_t size;

    return isdigit((unsigned char)*cell) && strchr(cell, ' ') &&
           size_parse(cell, &size, &ignored) < 0;
}

void row_split(struct row *row, const char *line, char separator)
{
    bool by_blanks = separator == SEPARATOR_BLANKS || separator == SEPARATOR_ALIGNED;

    free(row->text);
    row->text = xstrdup(line);
    row->has_gap = by_blanks && has_gap(line);
    row->width = row->count = 0;
    for (char *cell = row->text; cell && row->width < ROW_MAX_CELLS;) {
        if (by_blanks && !*(cell += strspn(cell, BLANKS)))
            break;

        char *end = by_blanks ? find_blank(cell, separator)
                              : find_unquoted(cell, (char[]){separator, '\0'});
        char *next = *end ? end + 1 : NULL;

        *end = '\0';
        row->cells[row->width++] = trim(cell);
        row->has_gap |= by_blanks && next && may_be_two_cells(cell);
        if (*row->cells[row->width - 1])
            row->count = row->width;
        cell = next;
    }
}

const char *row_cell(const struct row *row, size_t column)
{
    return column < row->count ? row->cells[column] : "";
}

uint64_t row_tab_stops(const struct row *row)
{
    uint64_t stops = 0;

    for (size_t i = 0, stop = 0; i < row->count && stop < 64; i++) {
        stops |= (uint64_t)(*row->cells[i] != '\0') << stop;
        stop += strlen(row->cells[i]) / TAB_WIDTH + 1;
    }
    return stops;
}

void row_free(struct row *row)
{
    free(row->text);
}
