#include "map_check.h"

#include "reachd/base/textfile.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int read_map(struct mapfile *map, const struct end *file, struct error *error)
{
    char *text;

    lseek(file->fd, 0, SEEK_SET);

    int result = textfile_read_fd(file->name, file->fd, MAPFILE_MAX_BYTES, &text, error);
    if (result < 0) {
        struct error cause = *error;

        return error_set(error, cause.code, "%s, so it cannot serve as a ddrescue map",
                         cause.message);
    }
    result = mapfile_parse(map, file->name, text, error);
    free(text);
    return result;
}

static int check_labels(const struct mapfile *map, const char *name,
                        char *const labels[LABEL_COUNT], struct error *error)
{
    static const char *const others[LABEL_COUNT] = {"another source", "another destination",
                                                    "other offsets"};

    for (size_t i = 0; i < LABEL_COUNT; i++) {
        if (map->labels[i] && strcasecmp(map->labels[i], labels[i]) != 0)
            return error_set(error, EINVAL,
                             "the map %s belongs to %s: it names \"%.100s\", and this job has "
                             "\"%.100s\"; name a new map, or delete that comment from it if the "
                             "data has only moved",
                             name, others[i], map->labels[i], labels[i]);
    }
    return 0;
}

/* A map has one mark for each byte of the source. */
static int check_read_once(const struct ranges *ranges, struct error *error)
{
    struct ranges swapped = {.items = xcalloc(ranges->count, sizeof(struct range)),
                             .count = ranges->count};

    for (size_t i = 0; i < ranges->count; i++) {
        const struct range *range = &ranges->items[i];

        swapped.items[i] = (struct range){range->destination, range->source, range->length};
    }

    int result = ranges_prepare(&swapped, error);
    ranges_free(&swapped);
    if (result < 0)
        return error_set(error, EINVAL,
                         "two ranges read the same bytes, which the map of a rescue cannot record");
    return 0;
}

/* Where the last of the job's finished bytes ends in the destination, or 0. */
static uint64_t finished_end(const struct mapfile *map, const struct ranges *ranges)
{
    uint64_t end = 0;

    for (const struct range *range = ranges->items; range < ranges->items + ranges->count;
         range++) {
        uint64_t limit = range->source + range->length;

        for (struct area area = {.end = range->source}; area.end < limit;) {
            area = areas_at(&map->areas, area.end, limit);
            if (area.mark == MAP_FINISHED)
                end = range->destination + area.end - range->source;
        }
    }
    return end;
}

static int check_sizes(const struct mapfile *map, const struct copy_spec *spec, struct error *error)
{
    const struct end *destination = spec->destinations[0];
    uint64_t needed = finished_end(map, spec->ranges);
    struct stat status;

    for (size_t i = 0; i < map->areas.count; i++) {
        const struct area *area = &map->areas.items[i];

        if (area->mark == MAP_FINISHED && area->end > spec->source->size)
            return error_set(error, EINVAL,
                             "the map %s belongs to another source: it has data up to byte %" PRIu64
                             ", and %s ends at %" PRIu64,
                             spec->report->name, area->end, spec->source->name, spec->source->size);
    }
    if (end_can(destination, END_GROWS) && fstat(destination->fd, &status) == 0 &&
        (uint64_t)status.st_size < needed)
        return error_set(
            error, EINVAL,
            "the map %s says that %s holds data up to byte %" PRIu64
            ", but that file is %s; name the file that the map belongs to, or a new map",
            spec->report->name, destination->name, needed, status.st_size ? "shorter" : "new");
    return 0;
}

int map_read_checked(struct mapfile *map, const struct copy_spec *spec,
                     char *const labels[LABEL_COUNT], struct error *error)
{
    int result = check_read_once(spec->ranges, error);

    if (result == 0)
        result = read_map(map, spec->report, error);
    if (result == 0)
        result = check_sizes(map, spec, error);
    return result < 0 ? result : check_labels(map, spec->report->name, labels, error);
}
