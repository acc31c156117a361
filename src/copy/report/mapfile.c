#include "mapfile.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define BLANKS " \t"

static const char *const label_starts[LABEL_COUNT] = {
    [LABEL_SOURCE] = "# Source ID:",
    [LABEL_DESTINATION] = "# Destination ID:",
    [LABEL_PLACEMENT] = "# Placement:",
};

struct parser {
    struct mapfile *map;
    const char *at;
    bool has_status_line, has_area;
    uint64_t end; /* of the last area */
};

static bool at_line_end(struct parser *parser)
{
    parser->at += strspn(parser->at, BLANKS);
    return strchr("#\n", *parser->at) != NULL;
}

/* Decimal, hexadecimal or octal, as in C. */
static bool read_number(struct parser *parser, uint64_t *out)
{
    char *end;

    if (at_line_end(parser) || !isdigit((unsigned char)*parser->at))
        return false;
    *out = strtoull(parser->at, &end, 0);
    parser->at = end;
    return *out <= INT64_MAX && strchr(BLANKS "\n", *end);
}

static bool read_mark(struct parser *parser, const char *marks, char *out)
{
    if (at_line_end(parser) || !strchr(marks, *parser->at))
        return false;
    *out = *parser->at++;
    return true;
}

static void read_label(struct parser *parser)
{
    for (size_t i = 0; i < LABEL_COUNT; i++) {
        size_t length = strlen(label_starts[i]);

        if (strncasecmp(parser->at, label_starts[i], length) != 0 || parser->map->labels[i])
            continue;

        const char *value = parser->at + length + strspn(parser->at + length, BLANKS);
        length = strcspn(value, "\n");
        while (length && strchr(BLANKS, value[length - 1]))
            length--;
        parser->map->labels[i] = xasprintf("%.*s", (int)length, value);
    }
}

/* These two return what is wrong with the line, or NULL. Old maps have no number of a pass. */
static const char *read_status_line(struct parser *parser)
{
    uint64_t number;
    char mark;

    parser->has_status_line = true;
    if (read_number(parser, &number) && read_mark(parser, "?*/-+FG", &mark) &&
        (at_line_end(parser) || (read_number(parser, &number) && at_line_end(parser))))
        return NULL;
    return "expected the status line, such as \"0x0 ? 1\"";
}

static const char *read_area(struct parser *parser)
{
    uint64_t start, size;
    char mark;

    if (!read_number(parser, &start) || !read_number(parser, &size) ||
        !read_mark(parser, "?*/-+", &mark) || !at_line_end(parser))
        return "expected a position, a size and one of ? * / - +";
    if (size > INT64_MAX - start)
        return "the area passes 2^63";
    if (parser->has_area && start != parser->end)
        return "the area does not start where the one before it ends";
    parser->has_area = true;
    parser->end = start + size;
    areas_set(&parser->map->areas, start, parser->end, mark == MAP_UNTRIED ? UNMARKED : mark);
    return NULL;
}

int mapfile_parse(struct mapfile *map, const char *name, const char *text, struct error *error)
{
    struct parser parser = {.map = map, .at = text};

    for (size_t line = 1; *parser.at; line++) {
        const char *fault = NULL;

        if (at_line_end(&parser))
            read_label(&parser);
        else
            fault = parser.has_status_line ? read_area(&parser) : read_status_line(&parser);
        if (fault)
            return error_set(error, EINVAL, "%s:%zu: this is not a ddrescue map: %s", name, line,
                             fault);
        if (map->areas.count > MAPFILE_MAX_AREAS)
            return error_set(error, EDQUOT, "%s: a map may have at most %d areas", name,
                             MAPFILE_MAX_AREAS);
        parser.at += strcspn(parser.at, "\n");
        parser.at += *parser.at == '\n';
    }
    return 0;
}

char *mapfile_format(const struct mapfile *map, const char *title, uint64_t size, bool finished)
{
    const struct areas *areas = &map->areas;
    uint64_t end = MAX(size, areas->count ? areas->items[areas->count - 1].end : 0);
    char *text;
    size_t length;
    FILE *out = open_memstream(&text, &length);

    if (!out)
        abort();
    fprintf(out, "# Mapfile. Created by reachd " REACHD_VERSION "\n# %s\n", title);
    for (size_t i = 0; i < LABEL_COUNT; i++)
        fprintf(out, "%s %s\n", label_starts[i], map->labels[i]);
    fprintf(out, "# current_pos  current_status  current_pass\n0x00000000     %c               1\n",
            finished ? MAP_FINISHED : MAP_UNTRIED);
    fputs("#      pos        size  status\n", out);
    for (struct area area = {0}; area.end < end;) {
        area = areas_at(areas, area.end, end);
        fprintf(out, "0x%08" PRIX64 "  0x%08" PRIX64 "  %c\n", area.start, area.end - area.start,
                area.mark == UNMARKED ? MAP_UNTRIED : area.mark);
    }
    if (fclose(out) != 0)
        abort();
    return text;
}

void mapfile_free(struct mapfile *map)
{
    areas_free(&map->areas);
    for (size_t i = 0; i < LABEL_COUNT; i++)
        free(map->labels[i]);
    *map = (struct mapfile){0};
}
