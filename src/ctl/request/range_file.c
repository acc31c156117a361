#include "range_file.h"

#include "reachd/base/textfile.h"
#include "reachd/base/units.h"

#include <ctype.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FILE_MAX_BYTES (128 * MIB)
#define MAX_COLUMNS 32
#define BLANKS " \t"

enum field {
    SOURCE,
    DESTINATION,
    LENGTH,
    FIELD_COUNT
};

struct row {
    char *cells[MAX_COLUMNS];
    size_t count;
    bool has_gap; /* blanks that may be alignment, or may stand around an empty cell */
};

struct reader {
    size_t columns[FIELD_COUNT]; /* where each field stands */
    size_t column_count;
    bool has_header;
    size_t line;
    size_t title_line; /* of text that only a header after it can excuse, or 0 */
    struct range *ranges;
    size_t count, capacity;
};

/* The first of `wanted` that is not within double quotes, or the end of `text`. */
static char *find_unquoted(char *text, const char *wanted)
{
    for (bool quoted = false; *text && (quoted || !strchr(wanted, *text)); text++)
        quoted ^= *text == '"';
    return text;
}

static char *trim(char *text)
{
    static const char padding[] = BLANKS "\"'";
    size_t length;

    text += strspn(text, padding);
    for (length = strlen(text); length && strchr(padding, text[length - 1]);)
        length--;
    text[length] = '\0';
    return text;
}

/* Between blanks, a word after a number is its unit, and "offset" belongs to the word before it. */
static char *find_blank(char *cell)
{
    for (char *end = cell;;) {
        end = find_unquoted(end, BLANKS);

        char *next = end + strspn(end, BLANKS);
        bool unit = end > cell && isdigit((unsigned char)end[-1]) && isalpha((unsigned char)*next);
        if (*end != ' ' || (!unit && *next != '(' && strncasecmp(next, "offset", 6) != 0))
            return end;
        end = next;
    }
}

static bool has_gap(const char *line)
{
    for (const char *blank = line; (blank = strpbrk(blank, BLANKS)); blank++) {
        size_t length = strspn(blank, BLANKS);

        if (blank[length] && (blank == line || length > 1))
            return true;
    }
    return false;
}

static void split(char *line, struct row *row)
{
    static const char *const separators[] = {";", "|", ","};
    const char *separator = NULL;

    for (size_t i = 0; i < ARRAY_SIZE(separators) && !separator; i++)
        separator = *find_unquoted(line, separators[i]) ? separators[i] : NULL;
    row->has_gap = !separator && has_gap(line);
    for (row->count = 0; *(line += strspn(line, BLANKS)) && row->count < MAX_COLUMNS;) {
        char *end = separator ? find_unquoted(line, separator) : find_blank(line);
        char *next = *end ? end + 1 : end;

        *end = '\0';
        row->cells[row->count++] = trim(line);
        line = next;
    }
    while (row->count && !*row->cells[row->count - 1])
        row->count--;
}

/* A heading that names another unit, such as "source LBA", is none of these. */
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

static bool read_header(struct reader *reader, const struct row *row)
{
    size_t columns[FIELD_COUNT + 1] = {0}, seen[FIELD_COUNT + 1] = {0};

    for (size_t i = 0; i < row->count; i++) {
        enum field field = field_named(row->cells[i]);

        columns[field] = i;
        seen[field]++;
    }
    if (seen[SOURCE] != 1 || seen[DESTINATION] != 1 || seen[LENGTH] != 1)
        return false;
    memcpy(reader->columns, columns, sizeof(reader->columns));
    reader->column_count = row->count;
    reader->has_header = true;
    reader->title_line = 0;
    return true;
}

static int read_size(const char *cell, uint64_t *out, struct error *error)
{
    const char *dot = strchr(cell, '.');

    if (dot && strlen(dot + 1) == 3 && strspn(dot + 1, "0123456789") == 3)
        return error_set(error, EINVAL,
                         "\"%s\" is ambiguous: write it without a separator of thousands", cell);
    if (strcasestr(cell, "e+"))
        return error_set(error, EINVAL, "\"%s\" may have been rounded: write it out in full", cell);
    return size_parse(cell, out, error);
}

static int read_range(struct reader *reader, const struct row *row, struct error *error)
{
    uint64_t values[FIELD_COUNT];

    if (reader->has_header && row->has_gap && row->count < reader->column_count)
        return error_set(error, EINVAL,
                         "a cell may be empty, which would shift the columns after it: fill in "
                         "every cell, or separate them with commas");
    for (enum field field = SOURCE; field < FIELD_COUNT; field++) {
        size_t column = reader->columns[field];

        if (column >= row->count || row->count > reader->column_count)
            return error_set(error, EINVAL,
                             "expected %zu columns, with a source offset, a destination offset "
                             "and a length, and found %zu",
                             reader->column_count, row->count);
        if (read_size(row->cells[column], &values[field], error) < 0)
            return -EINVAL;
    }
    if (!values[LENGTH])
        return error_set(error, EINVAL, "the length is 0");
    if (reader->count == RANGES_MAX)
        return error_set(error, EDQUOT, "a job may have at most %d ranges", RANGES_MAX);
    if (reader->count == reader->capacity) {
        reader->capacity = MAX(reader->capacity * 2, 64);
        reader->ranges = xreallocarray(reader->ranges, reader->capacity, sizeof(*reader->ranges));
    }
    reader->ranges[reader->count++] =
        (struct range){values[SOURCE], values[DESTINATION], values[LENGTH]};
    return 0;
}

static bool has_number(const struct row *row)
{
    for (size_t i = 0; i < row->count; i++) {
        if (isdigit((unsigned char)row->cells[i][0]))
            return true;
    }
    return false;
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

static int read_line(struct reader *reader, char *line, struct error *error)
{
    struct row row;

    /* Excel's note of the separator. */
    if (reader->line == 1 && strncasecmp(line, "sep=", 4) == 0)
        return 0;

    char *comment = find_unquoted(line, "#");
    if (is_spreadsheet_error(comment))
        return error_set(error, EINVAL, "a cell holds a spreadsheet's error: %.16s", comment);
    *comment = '\0';
    split(line, &row);
    if (!row.count)
        return 0;
    if (!reader->count && !reader->has_header) {
        if (read_header(reader, &row))
            return 0;
        if (!has_number(&row) || isalpha((unsigned char)row.cells[0][0])) {
            reader->title_line = reader->line;
            return 0;
        }
    }
    return reader->title_line ? refuse_title(reader, error) : read_range(reader, &row, error);
}

static int read_text(struct reader *reader, const char *name, char *text, struct error *error)
{
    int result = 0;

    while (text && result == 0) {
        reader->line++;
        result = read_line(reader, strsep(&text, "\n"), error);
    }
    if (result == 0 && reader->title_line)
        result = refuse_title(reader, error);
    if (result < 0)
        return error_set(error, -result, "%s:%zu: %s", name, reader->line, error->message);
    return reader->count ? 0 : error_set(error, EINVAL, "%s: there are no ranges in it", name);
}

int range_file_read(const char *path, struct range **out, size_t *count, struct error *error)
{
    struct reader reader = {.columns = {SOURCE, DESTINATION, LENGTH}, .column_count = FIELD_COUNT};
    bool piped = strcmp(path, "-") == 0;
    const char *name = piped ? "standard input" : path;
    char *text;
    int result = piped ? textfile_read_fd(name, STDIN_FILENO, FILE_MAX_BYTES, &text, error)
                       : textfile_read(path, FILE_MAX_BYTES, &text, error);

    if (result < 0)
        return result == -ENOENT ? error_set(error, EINVAL, "%s", error->message) : result;
    result = read_text(&reader, name, text, error);
    free(text);
    if (result < 0) {
        free(reader.ranges);
        return result;
    }
    *out = reader.ranges;
    *count = reader.count;
    return 0;
}
