/* Splits a text into lines, and a line into cells, as spreadsheets and people write tables. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ROW_MAX_CELLS 256 /* any further cells are ignored */

/* A separator is a comma, a semicolon, a bar, a tab or one of these two. */
#define SEPARATOR_BLANKS ' '  /* any run of spaces and tabs, so no cell is empty */
#define SEPARATOR_ALIGNED '=' /* the same, but one space after a word stays in it: "disk 0" */

/* Start with all fields zero. A row can be split again, and is freed with row_free(). */
struct row {
    char *cells[ROW_MAX_CELLS]; /* without the quotes and blanks around them */
    size_t width;               /* the number of cells */
    size_t count;               /* the same, without the empty cells at the end */
    bool has_gap;               /* split at blanks, which may hide a cell */
    char *text;                 /* holds the cells */
};

/* Returns the end of the line that `text` begins with. A quoted cell may hold newlines. */
char *line_end(char *text);
/* Returns the first "#" of a line that is not in a quoted cell, or else the line's end. */
char *line_comment(char *line);
/* Returns the separator that a line has on its own evidence. It is never a tab. */
char line_separator(char *line);

void row_split(struct row *row, const char *line, char separator);
/* Returns "" for a column past the row's end. */
const char *row_cell(const struct row *row, size_t column);
/* For a row split at tabs: bit N is set if an editor shows a cell beginning at tab stop N. */
uint64_t row_tab_stops(const struct row *row);
void row_free(struct row *row);
