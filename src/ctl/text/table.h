/* Columns that line up, on standard output. */
#pragma once

#include "terminal.h"

struct table;

/*
 * `headings` ends with NULL. A heading that begins with '>' aligns its column to the right. One
 * that begins with '~' lets its cells lose their beginnings, to fit a terminal. A last heading
 * that begins with '+' lets its cells go on in further lines.
 */
struct table *table_new(const char *const *headings);
/* Adds the next cell, row by row. The text is escaped. */
void table_add(struct table *table, enum style style, const char *format, ...) PRINTF_LIKE(3, 4);
/* Whether its rows can be made to fit the terminal. They always fit a pipe. */
bool table_fits(struct table *table, int indent);
void table_free(struct table *table);
/* Prints and frees the table. A column whose cells are all empty is left out. */
void table_print(struct table *table, int indent);
