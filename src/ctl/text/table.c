#include "table.h"

#include "reachd/base/text.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#define CELL_SIZE 1024
#define GUTTER 2
#define MIN_ELASTIC_WIDTH 11

struct cell {
    char *text;
    enum style style;
};

struct column {
    size_t width;
    bool right, elastic, wraps, used;
};

struct table {
    struct column *columns;
    size_t column_count, gutter;
    struct cell *cells;
    size_t cell_count, capacity;
};

struct table *table_new(const char *const *headings)
{
    struct table *table = xcalloc(1, sizeof(*table));

    table->gutter = GUTTER;
    while (headings[table->column_count])
        table->column_count++;
    table->columns = xcalloc(table->column_count, sizeof(*table->columns));
    for (size_t i = 0; i < table->column_count; i++) {
        table->columns[i].right = headings[i][0] == '>';
        table->columns[i].elastic = headings[i][0] == '~';
        table->columns[i].wraps = headings[i][0] == '+';
        table_add(table, STYLE_BOLD, "%s", headings[i] + strspn(headings[i], ">~+"));
    }
    return table;
}

void table_add(struct table *table, enum style style, const char *format, ...)
{
    struct column *column = &table->columns[table->cell_count % table->column_count];
    char raw[CELL_SIZE], text[CELL_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    text_escape(text, sizeof(text), raw);
    if (table->cell_count == table->capacity) {
        table->capacity = MAX(table->capacity * 2, 64);
        table->cells = xreallocarray(table->cells, table->capacity, sizeof(*table->cells));
    }
    column->width = MAX(column->width, text_width(text));
    column->used |= *text && table->cell_count >= table->column_count;
    table->cells[table->cell_count++] = (struct cell){xstrdup(text), style};
}

/* A column that wraps counts as empty. */
static size_t row_width(const struct table *table)
{
    size_t total = 0;

    for (size_t i = 0; i < table->column_count; i++) {
        const struct column *column = &table->columns[i];

        if (column->used)
            total += (total ? table->gutter : 0) + (column->wraps ? 0 : column->width);
    }
    return total;
}

/* Narrows the widest elastic column, or else the gaps. Returns false if nothing can give. */
static bool narrow(struct table *table)
{
    struct column *widest = NULL;

    for (size_t i = 0; i < table->column_count; i++) {
        struct column *column = &table->columns[i];

        if (column->elastic && column->width > (widest ? widest->width : MIN_ELASTIC_WIDTH))
            widest = column;
    }
    if (widest)
        widest->width--;
    else if (table->gutter > 1)
        table->gutter--;
    else
        return false;
    return true;
}

bool table_fits(struct table *table, int indent)
{
    size_t columns = terminal_columns(stdout);

    while (columns && (size_t)indent + row_width(table) > columns) {
        if (!narrow(table))
            return false;
    }
    return true;
}

/* The end of a path or of NQN#NSID is what tells it from the others. */
static void shorten(struct cell *cell, size_t width)
{
    const char *mark = terminal_glyph("…", "..."), *tail = cell->text;

    if (text_width(tail) <= width)
        return;
    while (text_width(mark) + text_width(tail) > width || (*tail & 0xc0) == 0x80)
        tail++;

    char *text = xasprintf("%s%s", mark, tail);
    free(cell->text);
    cell->text = text;
}

static void print_wrapping_cell(const struct table *table, const struct cell *cell, int indent)
{
    char *margin = xasprintf("%*s", indent + (int)row_width(table), "");

    print_wrapped(margin, cell->style, cell->text);
    free(margin);
}

/* Padding is owed until there is text to follow it, so that no line ends in blanks. */
static void print_row(const struct table *table, const struct cell *cells, int indent)
{
    size_t owed = (size_t)indent;

    for (size_t i = 0; i < table->column_count; i++) {
        const struct column *column = &table->columns[i];
        size_t padding = column->width - text_width(cells[i].text);

        if (!column->used)
            continue;
        owed += column->right ? padding : 0;
        if (column->wraps && *cells[i].text) {
            printf("%*s", (int)owed, "");
            print_wrapping_cell(table, &cells[i], indent);
            return;
        }
        if (*cells[i].text) {
            printf("%*s", (int)owed, "");
            print_styled(stdout, cells[i].style, "%s", cells[i].text);
            owed = 0;
        }
        owed += (column->right ? 0 : padding) + table->gutter;
    }
    putchar('\n');
}

void table_print(struct table *table, int indent)
{
    table_fits(table, indent);
    for (size_t i = 0; i < table->cell_count; i++)
        shorten(&table->cells[i], table->columns[i % table->column_count].width);
    for (size_t i = 0; i + table->column_count <= table->cell_count; i += table->column_count)
        print_row(table, &table->cells[i], indent);
    table_free(table);
}

void table_free(struct table *table)
{
    for (size_t i = 0; i < table->cell_count; i++)
        free(table->cells[i].text);
    free(table->cells);
    free(table->columns);
    free(table);
}
