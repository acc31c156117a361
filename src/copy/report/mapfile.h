/* GNU ddrescue's map of a source, as text. No I/O. */
#pragma once

#include "areas.h"
#include "reachd/base/error.h"

#include <stdbool.h>

#define MAPFILE_MAX_BYTES (64 * MIB)
#define MAPFILE_MAX_AREAS 1000000

/* The format's marks. What has not been tried is kept UNMARKED. */
enum {
    MAP_UNTRIED = '?',
    MAP_FAILED_LARGE = '*', /* "non-trimmed": within a large read that failed */
    MAP_FAILED_SMALL = '/', /* "non-scraped": within a small one */
    MAP_BAD = '-',
    MAP_FINISHED = '+',
};

/* What a map belongs to. Each is one line of text, and is kept in a comment. */
enum map_label {
    LABEL_SOURCE,
    LABEL_DESTINATION,
    LABEL_PLACEMENT, /* where the source's bytes go in the destination */
    LABEL_COUNT,
};

struct mapfile {
    struct areas areas;        /* by source offset */
    char *labels[LABEL_COUNT]; /* from malloc; NULL if another program wrote the map */
};

/* Fills in a zeroed map, which must be freed also on failure. An empty text is an empty map. */
int mapfile_parse(struct mapfile *map, const char *name, const char *text, struct error *error);
/* The text, from malloc, for a source of `size` bytes. `title` is one line, for people. */
char *mapfile_format(const struct mapfile *map, const char *title, uint64_t size, bool finished);
void mapfile_free(struct mapfile *map);
