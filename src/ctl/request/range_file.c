/*
 * The header decides the file's separator, and a row that has the header's shape is read as a
 * spreadsheet wrote it. Any other row was typed, so it may be aligned with extra blanks or use
 * another separator. If a row gives one range as cells and another as typed, it is refused.
 */
#include "range_file.h"

#include "reachd/base/textfile.h"
#include "reachd/base/units.h"
#include "row.h"

#include <ctype.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FILE_MAX_BYTES (128 * MIB)

enum field {
    SOURCE,
    DESTINATION,
    LENGTH,
    FIELD_COUNT
};

struct layout {
    size_t columns[FIELD_COUNT]; /* where each field stands */
    size_t count;                /* of all columns */
};

static const struct layout default_layout = {{SOURCE, DESTINATION, LENGTH}, FIELD_COUNT};

struct reader {
    const char *name;
    size_t line;
    size_t title_line; /* of text that is a title only if a header follows; or 0 */
    char separator;    /* the header's; 0 while there is no header */
    struct row header, row;
    struct layout layout;
    struct layout aligned_layout; /* for rows in which runs of blanks are alignment */
    struct range_file file;
    size_t capacity;
    uint64_t total_length;
};

/* A heading that names another unit, such as "source LBA", gives FIELD_COUNT. */
static enum field field_named(const char *heading)
{
    static const char *const patterns[] = {
        [SOURCE] = "@(src|source|from)?(offset|off|start)?(bytes|inbytes)",
        [DESTINATION] = "@(dst|dest|destination|target|to)?(offset|off|start)?(bytes|inbytes)",
        [LENGTH] = "@(@(len|length|size)?(bytes|inbytes)|bytes)",
    };
    char letters[64];
    size_t length = 0;
    enum field field = SOURCE;

    for (; *heading && length < sizeof(letters) - 1; heading++) {
        if (isalnum((unsigned char)*heading))
            letters[length++] = *heading;
    }
    letters[length] = '\0';
    while (field < FIELD_COUNT && fnmatch(patterns[field], letters, FNM_EXTMATCH | FNM_CASEFOLD))
        field++;
    return field;
}

static bool is_unnamed(const char *heading)
{
    return !*heading || strcmp(heading, "#") == 0;
}

/* Returns false unless the row names each field once. */
static bool find_layout(const struct row *header, bool skip_unnamed, struct layout *out)
{
    size_t columns[FIELD_COUNT + 1] = {0}, seen[FIELD_COUNT + 1] = {0}, count = 0;

    for (size_t i = 0; i < header->count; i++) {
        if (skip_unnamed && is_unnamed(header->cells[i]))
            continue;

        enum field field = field_named(header->cells[i]);
        columns[field] = count++;
        seen[field]++;
    }
    if (seen[SOURCE] != 1 || seen[DESTINATION] != 1 || seen[LENGTH] != 1)
        return false;
    *out = (struct layout){{columns[SOURCE], columns[DESTINATION], columns[LENGTH]}, count};
    return true;
}

/* Takes `line` for the header if one of `separators` makes it one. */
static bool read_header(struct reader *reader, const char *line, const char *separators)
{
    for (; *separators; separators++) {
        row_split(&reader->row, line, *separators);
        if (!find_layout(&reader->row, false, &reader->layout))
            continue;
        find_layout(&reader->row, true, &reader->aligned_layout);
        row_split(&reader->header, line, *separators);
        if (*separators == '\t') {
            row_split(&reader->row, line, SEPARATOR_BLANKS);
            find_layout(&reader->row, true, &reader->aligned_layout);
        }
        reader->separator = *separators;
        reader->title_line = 0;
        return true;
    }
    return false;
}

static bool is_number(const char *cell)
{
    return isdigit((unsigned char)*cell);
}

static size_t count_numbers(const struct row *row)
{
    size_t count = 0;

    for (size_t i = 0; i < row->count; i++)
        count += is_number(row->cells[i]);
    return count;
}

static int read_size(const char *cell, uint64_t *out, struct error *error)
{
    const char *dot = strchr(cell, '.');

    if (!*cell)
        return error_set(error, EINVAL,
                         "a cell may be empty only in a column other than the offsets and the "
                         "length");
    if (dot && strlen(dot + 1) == 3 && strspn(dot + 1, "0123456789") == 3)
        return error_set(error, EINVAL,
                         "\"%s\" is ambiguous: write it without a separator of thousands", cell);
    if (strcasestr(cell, "e+"))
        return error_set(error, EINVAL, "\"%s\" may have been rounded: write it out in full", cell);
    return size_parse(cell, out, error);
}

static bool has_header_shape(const struct reader *reader)
{
    return reader->separator && reader->separator != SEPARATOR_BLANKS &&
           reader->row.width == reader->header.width;
}

/* Reads the range in `reader->row`. */
static int read_fields(const struct reader *reader, const struct layout *layout, struct range *out,
                       struct error *error)
{
    const struct row *row = &reader->row;
    /* A last column without a heading may hold a note, but not the rest of "1,024". */
    bool has_note = has_header_shape(reader) &&
                    fnmatch("[0-9][0-9][0-9]", row_cell(row, layout->count), 0) != 0;
    uint64_t values[FIELD_COUNT];

    if (reader->separator && row->has_gap && row->count < layout->count)
        return error_set(error, EINVAL,
                         "a cell may be empty, which would shift the columns after it: fill in "
                         "every cell, or separate them with commas");
    for (enum field field = SOURCE; field < FIELD_COUNT; field++) {
        size_t column = layout->columns[field];

        if (column >= row->width || (row->count > layout->count && !has_note))
            return error_set(error, EINVAL,
                             "expected %zu columns, with a source offset, a destination offset "
                             "and a length, and found %zu",
                             layout->count, row->count);
        if (read_size(row_cell(row, column), &values[field], error) < 0)
            return -EINVAL;
    }
    *out = (struct range){values[SOURCE], values[DESTINATION], values[LENGTH]};
    return 0;
}

/* Reads a line by its own separator, with runs of blanks as alignment. */
static int read_as_typed(struct reader *reader, char *line, struct range *out, struct error *error)
{
    char separator = line_separator(line);
    bool by_blanks = separator == SEPARATOR_BLANKS;

    if (by_blanks && reader->separator == '\t' && strchr(line, '\t'))
        separator = SEPARATOR_ALIGNED;
    row_split(&reader->row, line, separator);
    return read_fields(reader, by_blanks ? &reader->aligned_layout : &reader->layout, out, error);
}

/* A value in a gap of the header shows that the gap was alignment, and not a column. */
static bool fills_header_gap(const struct reader *reader)
{
    for (size_t i = 1; i < MIN(reader->header.count, reader->row.count); i++) {
        if (!*reader->header.cells[i] && *reader->row.cells[i])
            return true;
    }
    return false;
}

static int read_range(struct reader *reader, char *line, struct range *out, struct error *error)
{
    if (!reader->separator)
        return read_as_typed(reader, line, out, error);
    row_split(&reader->row, line, reader->separator);

    bool has_shape = has_header_shape(reader), fills_gap = fills_header_gap(reader);
    bool is_aligned =
        fills_gap && (!has_shape || row_tab_stops(&reader->row) == row_tab_stops(&reader->header));
    bool lacks_separator = reader->row.width < 2;
    int result = read_fields(reader, &reader->layout, out, error);
    struct range typed;
    struct error ignored;

    if (has_shape && !fills_gap &&
        (result == 0 || reader->separator != '\t' || line_separator(line) == SEPARATOR_BLANKS))
        return result;
    if (read_as_typed(reader, line, &typed, lacks_separator ? error : &ignored) < 0)
        return result;
    if (result < 0 || is_aligned)
        *out = typed;
    else if ((fills_gap || reader->row.has_gap) && memcmp(out, &typed, sizeof(typed)) != 0)
        return error_set(error, EINVAL,
                         "the blanks in this row may be alignment or may be empty cells: "
                         "separate the columns with commas");
    return 0;
}

/* A spreadsheet's last row may hold the sums of the columns, which would pass for a range. */
static bool is_total(const struct reader *reader, struct range range)
{
    bool is_labelled = false;

    if (reader->file.count < 2 || range.length != reader->total_length)
        return false;
    for (size_t i = 0; i < reader->row.count; i++)
        is_labelled |= fnmatch("?(grand |sub)@(total|sum|gesamt)*", reader->row.cells[i],
                               FNM_EXTMATCH | FNM_CASEFOLD) == 0;
    return is_labelled;
}

static int add_range(struct reader *reader, struct range range, struct error *error)
{
    struct range_file *file = &reader->file;

    if (!range.length)
        return error_set(error, EINVAL, "the length is 0");
    if (is_total(reader, range))
        return error_set(error, EINVAL, "this row is a total of the rows above: remove it");
    if (file->count == RANGES_MAX)
        return error_set(error, EDQUOT, "a job may have at most %d ranges", RANGES_MAX);
    if (file->count == reader->capacity) {
        reader->capacity = MAX(reader->capacity * 2, 64);
        file->ranges = xreallocarray(file->ranges, reader->capacity, sizeof(*file->ranges));
    }
    file->ranges[file->count++] = range;
    reader->total_length += range.length;
    return 0;
}

static int refuse_title(struct reader *reader, struct error *error)
{
    reader->line = reader->title_line;
    return error_set(error, EINVAL,
                     "this is neither a range nor a header: call the columns src_offset, "
                     "dst_offset and length, in bytes, or begin a comment with #");
}

/* Such as #N/A, #REF! or ####. Taken for a comment, it would drop its range without a word. */
static bool is_spreadsheet_error(const char *text)
{
    return *text && fnmatch("#@(N/A|NV|+([A-Z/0])[?!]|#+(#)[,;])*", text, FNM_EXTMATCH) == 0;
}

static bool holds_field(const struct layout *layout, size_t column)
{
    return column == layout->columns[SOURCE] || column == layout->columns[DESTINATION] ||
           column == layout->columns[LENGTH];
}

static void warn_of_comment(struct reader *reader, const char *problem)
{
    if (!*reader->file.warning)
        snprintf(reader->file.warning, sizeof(reader->file.warning),
                 "%.200s:%zu: this line is skipped as a comment, %s", reader->name, reader->line,
                 problem);
}

/* Checks a line that has nothing before its "#". A spreadsheet does not quote a cell like "#1". */
static int check_comment(struct reader *reader, char *line, char *comment, struct error *error)
{
    struct row *row = &reader->row;
    struct layout layout;
    size_t column = 0;

    if (!reader->separator && !reader->file.count) {
        row_split(row, comment + 1, line_separator(comment + 1));
        if (find_layout(row, true, &layout) &&
            memcmp(layout.columns, default_layout.columns, sizeof(layout.columns)) != 0)
            warn_of_comment(reader, "so it does not set the order of the columns; remove the # to "
                                    "make it a header");
    }
    if (!reader->separator || comment[1] == ' ')
        return 0;
    row_split(row, line, reader->separator);
    if (count_numbers(row) < FIELD_COUNT - 1)
        return 0;
    while (column < row->count && !*row->cells[column])
        column++;
    if (is_number(comment + 1) && !holds_field(&reader->layout, column))
        return error_set(error, EINVAL,
                         "\"%.16s\" may begin a row or a comment: put the cell in double quotes, "
                         "or put a space after the # of a comment",
                         row_cell(row, column));
    warn_of_comment(reader, "though it looks like a row; a space after the # marks it as meant");
    return 0;
}

/* A spreadsheet pads an empty row with separators, and quotes a comment that has one. */
static bool is_blank(struct reader *reader, char *line)
{
    row_split(&reader->row, line, line_separator(line));
    return !reader->row.count || (reader->row.count == 1 && *reader->row.cells[0] == '#');
}

/* Looks at `reader->row`. */
static bool is_title(const struct reader *reader)
{
    return !reader->file.count && !reader->separator &&
           (!count_numbers(&reader->row) || isalpha((unsigned char)*reader->row.cells[0]));
}

/* `code` is `line` up to its first "#", which begins a comment unless a cell needs it. */
static int read_row(struct reader *reader, char *line, char *code, struct error *error)
{
    char *comment = strchrnul(line + strlen(code), '#');
    bool expects_header = !reader->file.count;
    struct range range;
    struct error ignored;

    if (expects_header && *comment && comment[1] != ' ' &&
        (comment > line || strchr(";|,\t", comment[1])) && read_header(reader, line, ";|,\t"))
        return 0;
    if (expects_header && read_header(reader, code, ";|,\t "))
        return 0;
    if (is_blank(reader, code))
        return *comment ? check_comment(reader, line, comment, error) : 0;
    if (is_title(reader)) {
        reader->title_line = reader->line;
        return 0;
    }
    if (reader->title_line)
        return refuse_title(reader, error);
    if (read_range(reader, code, &range, error) < 0 &&
        (!*comment || !reader->separator || read_range(reader, line, &range, &ignored) < 0))
        return -EINVAL;
    return add_range(reader, range, error);
}

/* Counts the further lines of a quoted cell. Two stray quotes must not hide the rows between. */
static int skip_quoted_lines(struct reader *reader, char *rest, struct error *error)
{
    struct range range;
    char *first = strsep(&rest, "\n");
    bool first_is_whole = rest && read_range(reader, first, &range, error) == 0;

    while (rest) {
        char *line = strsep(&rest, "\n");

        reader->line++;
        if (first_is_whole && read_range(reader, line, &range, error) == 0)
            return error_set(error, EINVAL,
                             "this looks like a range, but is inside a quoted cell that began on "
                             "an earlier line: remove the quotes or the line");
    }
    return 0;
}

static int read_line(struct reader *reader, char *line, struct error *error)
{
    char *comment = line_comment(line);

    /* Excel's note of the separator. The header shows it too. */
    if (reader->line == 1 && strncasecmp(line, "sep=", 4) == 0)
        return 0;
    if (is_spreadsheet_error(comment))
        return error_set(error, EINVAL, "a cell holds a spreadsheet's error: %.16s", comment);

    size_t length = (size_t)(comment - line);
    while (*comment && length && isblank((unsigned char)line[length - 1]))
        length--;

    char *code = xstrdup(line);
    code[length] = '\0';

    int result = read_row(reader, line, code, error);
    free(code);
    return result < 0 ? result : skip_quoted_lines(reader, line, error);
}

static int read_text(struct reader *reader, char *text, struct error *error)
{
    int result = 0;

    while (*text && result == 0) {
        char *end = line_end(text), *next = *end ? end + 1 : end;

        *end = '\0';
        reader->line++;
        result = read_line(reader, text, error);
        text = next;
    }
    if (result == 0 && reader->title_line)
        result = refuse_title(reader, error);
    if (result < 0)
        return error_set(error, -result, "%s:%zu: %s", reader->name, reader->line, error->message);
    if (!reader->file.count)
        return error_set(error, EINVAL, "%s: there are no ranges in it", reader->name);
    return 0;
}

int range_file_read(const char *path, struct range_file *out, struct error *error)
{
    bool piped = strcmp(path, "-") == 0;
    struct reader reader = {.name = piped ? "standard input" : path,
                            .layout = default_layout,
                            .aligned_layout = default_layout};
    char *text;
    int result = piped ? textfile_read_fd(reader.name, STDIN_FILENO, FILE_MAX_BYTES, &text, error)
                       : textfile_read(path, FILE_MAX_BYTES, &text, error);

    if (result < 0)
        return result == -ENOENT ? error_set(error, EINVAL, "%s", error->message) : result;
    result = read_text(&reader, text, error);
    free(text);
    row_free(&reader.header);
    row_free(&reader.row);
    if (result < 0)
        free(reader.file.ranges);
    else
        *out = reader.file;
    return result;
}
