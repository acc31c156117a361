#include "reachd/control/range_list.h"

#include "reachd/control/sealed.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

_Static_assert(sizeof(struct range) == 3 * sizeof(uint64_t), "a range is its own wire format");

/* Converts to or from little-endian; the operation is the same both ways. */
static void convert(struct range *to, const struct range *from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        to[i] = (struct range){htole64(from[i].source), htole64(from[i].destination),
                               htole64(from[i].length)};
}

int range_list_seal(const struct range *ranges, size_t count, struct error *error)
{
    struct range *wire = xcalloc(count, sizeof(*wire));

    convert(wire, ranges, count);

    int result = sealed_make("ranges", wire, count * sizeof(*wire), error);
    free(wire);
    return result;
}

int range_list_read(const char *what, int fd, struct range **out, size_t *count,
                    struct error *error)
{
    uint64_t size;

    if (sealed_size(what, fd, &size, error) < 0)
        return -EINVAL;
    if (size > RANGES_MAX * sizeof(struct range))
        return error_set(error, EDQUOT, "a job may have at most %d %s", RANGES_MAX, what);
    if (!size || size % sizeof(struct range))
        return error_set(error, EINVAL, "%s_fd holds %zu bytes, and a range takes %zu", what,
                         (size_t)size, sizeof(struct range));

    struct range *ranges = sealed_read(what, fd, size, error);
    if (!ranges)
        return -EINVAL;
    *count = size / sizeof(*ranges);
    convert(ranges, ranges, *count);
    *out = ranges;
    return 0;
}
