#include "reachd/control/range_list.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define SEALS (F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_GROW)

_Static_assert(sizeof(struct range) == 3 * sizeof(uint64_t), "a range is its own wire format");

/* To or from little-endian, which is the same. */
static void convert(struct range *to, const struct range *from, size_t count)
{
    for (size_t i = 0; i < count; i++)
        to[i] = (struct range){htole64(from[i].source), htole64(from[i].destination),
                               htole64(from[i].length)};
}

int range_list_seal(const struct range *ranges, size_t count, struct error *error)
{
    struct range *wire = xcalloc(count, sizeof(*wire));
    size_t size = count * sizeof(*wire);
    int fd = memfd_create("ranges", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    int result = fd;

    convert(wire, ranges, count);
    if (fd < 0 || write(fd, wire, size) != (ssize_t)size || fcntl(fd, F_ADD_SEALS, SEALS) < 0) {
        result = error_set(error, EIO, "cannot store the ranges: %s", strerror(errno));
        if (fd >= 0)
            close(fd);
    }
    free(wire);
    return result;
}

int range_list_read(int fd, struct range **out, size_t *count, struct error *error)
{
    int seals = fcntl(fd, F_GET_SEALS);
    struct stat status;

    if (seals < 0 || (seals & SEALS) != SEALS || fstat(fd, &status) < 0)
        return error_set(error, EINVAL,
                         "ranges_fd must be a memfd that is sealed against writing, shrinking "
                         "and growing");

    uint64_t size = (uint64_t)status.st_size;
    if (size > RANGES_MAX * sizeof(struct range))
        return error_set(error, EDQUOT, "a job may have at most %d ranges", RANGES_MAX);
    if (!size || size % sizeof(struct range))
        return error_set(error, EINVAL, "ranges_fd holds %zu bytes, and a range takes %zu",
                         (size_t)size, sizeof(struct range));

    struct range *ranges = xreallocarray(NULL, size, 1);
    if (pread(fd, ranges, size, 0) != (ssize_t)size) {
        free(ranges);
        return error_set(error, EINVAL, "ranges_fd is not open for reading");
    }
    *count = size / sizeof(*ranges);
    convert(ranges, ranges, *count);
    *out = ranges;
    return 0;
}
