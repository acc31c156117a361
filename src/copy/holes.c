#include "holes.h"

#include <stdlib.h>

/* Asking takes a round trip, which a short range would not repay. */
#define SHORTEST_MAPPED MIB
#define SHORTEST_HOLE (32 * KIB)
/* A controller that times out on the question is reset, and would be again each time. */
#define MAX_LOST_FETCHES 2

static void map_done(struct io *io)
{
    struct holes *holes = container_of(io, struct holes, io);

    holes->fetching = false;
    if (io->status == -ENOTCONN)
        holes->failed = ++holes->lost >= MAX_LOST_FETCHES;
    else
        holes->failed = io->status != 0 && io->status != IO_NOT_SENT;
    holes->fetched(holes);
}

static void fetch(struct holes *holes, struct end *source, uint64_t offset, uint64_t length)
{
    if (!holes->map)
        holes->map = xcalloc(1, sizeof(*holes->map));
    holes->map->start = holes->map->end = 0;
    holes->fetching = true;
    holes->is_stale = false;
    holes->io = (struct io){.kind = IO_MAP,
                            .end = source,
                            .offset = offset,
                            .length = length,
                            .map = holes->map,
                            .done = map_done};
    io_submit(&holes->io, NULL);
}

static struct stretch stretch_at(const struct extent_map *map, uint64_t offset, uint64_t length,
                                 uint64_t unit)
{
    uint64_t data_end = offset;

    for (size_t i = 0; i <= map->count && data_end - offset < length; i++) {
        struct extent next = i < map->count ? map->extents[i] : (struct extent){map->end, map->end};
        uint64_t hole_start = align_up(data_end - offset, unit);
        uint64_t hole_end =
            next.start > offset ? align_down(MIN(next.start - offset, length), unit) : 0;

        if (hole_end >= hole_start + SHORTEST_HOLE)
            return hole_start ? (struct stretch){STRETCH_DATA, hole_start}
                              : (struct stretch){STRETCH_HOLE, hole_end};
        data_end = MAX(data_end, next.end);
    }
    return (struct stretch){STRETCH_DATA, MIN(align_up(data_end - offset, unit), length)};
}

struct stretch holes_look(struct holes *holes, struct end *source, uint64_t offset, uint64_t length,
                          uint64_t unit)
{
    const struct extent_map *map = holes->map;

    if (holes->fetching)
        return (struct stretch){STRETCH_UNKNOWN, 0};
    if (map && !holes->is_stale && map->start <= offset && offset < map->end)
        return stretch_at(map, offset, length, unit);
    if (holes->failed || length < SHORTEST_MAPPED)
        return (struct stretch){STRETCH_DATA, length};
    fetch(holes, source, offset, length);
    return (struct stretch){STRETCH_UNKNOWN, 0};
}

void holes_forget(struct holes *holes)
{
    holes->is_stale = true;
}

void holes_finish(struct holes *holes)
{
    free(holes->map);
}
