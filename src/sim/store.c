#include "store.h"

#include "reachd/base/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define CACHE_SIZE (256 * MIB)
#define VIEW_PAGES 1024

struct cached_write {
    TAILQ_ENTRY(cached_write) entry;
    double time;
    uint64_t offset, size;
    uint8_t replaced[]; /* only in a volatile cache */
};

uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
    return value ^ value >> 31;
}

static int open_file(struct store *store, struct error *error)
{
    const char *path = store->path;
    struct stat file;

    /* Checked before opening, because opening a device can have effects. */
    if (stat(path, &file) == 0 && !S_ISREG(file.st_mode))
        return error_set(error, EINVAL, "%s is not a regular file", path);
    store->fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (store->fd < 0 || fstat(store->fd, &file) < 0)
        return error_set(error, errno, "cannot open %s: %s", path, strerror(errno));
    if (flock(store->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK)
        return error_set(error, EBUSY, "%s already backs another namespace", path);
    if ((uint64_t)file.st_size < store->size && ftruncate(store->fd, (off_t)store->size) < 0)
        return error_set(error, errno, "cannot extend %s: %s", path, strerror(errno));
    return 0;
}

int store_open(struct store *store, const char *path, uint64_t size, enum cache_mode cache,
               struct error *error)
{
    *store = (struct store){.fd = -1, .size = size, .cache = cache};
    TAILQ_INIT(&store->cached);
    if (!path)
        return 0;
    store->path = xstrdup(path);
    return open_file(store, error);
}

static void unmap(struct store *store)
{
    if (store->mapping)
        munmap(store->mapping, store->size);
    store->mapping = NULL;
}

void store_close(struct store *store)
{
    unmap(store);
    store_flush(store, INFINITY);
    if (store->fd >= 0)
        close(store->fd);
    free(store->path);
}

int store_fd(struct store *store)
{
    int fd;

    if (store->fd >= 0)
        return store->fd;
    fd = memfd_create("namespace", MFD_CLOEXEC);
    if (fd < 0)
        return -errno;
    if (ftruncate(fd, (off_t)store->size) < 0) {
        close(fd);
        return -EFBIG;
    }
    return store->fd = fd;
}

/* Touching a page that is not in memory could fill a hole, or lie past the file's end. */
const uint8_t *store_view(struct store *store, uint64_t offset, size_t size)
{
    size_t page = (size_t)getpagesize();
    uint64_t start = align_down(offset, page), length = offset + size - start;
    size_t pages = align_up(length, page) / page;
    uint8_t in_memory[VIEW_PAGES];

    if (!store->mapping) {
        void *mapping = mmap(NULL, store->size, PROT_READ, MAP_SHARED, store_fd(store), 0);

        store->mapping = mapping == MAP_FAILED ? NULL : mapping;
    }
    if (!store->mapping || pages > VIEW_PAGES ||
        mincore(store->mapping + start, length, in_memory) < 0 || memchr(in_memory, 0, pages))
        return NULL;
    return store->mapping + offset;
}

int store_resize(struct store *store, uint64_t kept, uint64_t size)
{
    int fd = store_fd(store);

    if (fd < 0)
        return fd;
    unmap(store);
    /* Growth comes first, so that a size that the file system refuses erases nothing. */
    if (ftruncate(fd, (off_t)size) < 0 || ftruncate(fd, (off_t)MIN(kept, size)) < 0 ||
        ftruncate(fd, (off_t)size) < 0)
        return -errno;
    store_flush(store, INFINITY);
    store->size = size;
    return 0;
}

int store_read(struct store *store, uint64_t offset, void *data, size_t size)
{
    return pread(store_fd(store), data, size, (off_t)offset) == (ssize_t)size ? 0 : -EIO;
}

static int write_through(struct store *store, uint64_t offset, const void *data, size_t size)
{
    return pwrite(store_fd(store), data, size, (off_t)offset) == (ssize_t)size ? 0 : -EIO;
}

static void destage_oldest(struct store *store)
{
    struct cached_write *oldest = TAILQ_FIRST(&store->cached);

    TAILQ_REMOVE(&store->cached, oldest, entry);
    store->bytes_unflushed -= oldest->size;
    free(oldest);
}

/* Called before the range is overwritten. */
static int remember(struct store *store, uint64_t offset, uint64_t size)
{
    size_t saved = store->cache == CACHE_VOLATILE ? size : 0;
    struct cached_write *write;

    if (store->cache == CACHE_NONE)
        return 0;
    while (store->bytes_unflushed >= CACHE_SIZE)
        destage_oldest(store);
    write = xreallocarray(NULL, 1, sizeof(*write) + saved);
    *write = (struct cached_write){.time = monotonic_now(), .offset = offset, .size = size};
    if (saved && store_read(store, offset, write->replaced, saved) < 0) {
        free(write);
        return -EIO;
    }
    TAILQ_INSERT_TAIL(&store->cached, write, entry);
    store->bytes_unflushed += size;
    return 0;
}

int store_write(struct store *store, uint64_t offset, const void *data, size_t size)
{
    int result = remember(store, offset, size);

    return result < 0 ? result : write_through(store, offset, data, size);
}

int store_zero(struct store *store, uint64_t offset, uint64_t size, bool deallocate)
{
    static const uint8_t zeroes[64 * KIB];
    int result = remember(store, offset, size);

    if (result == 0 && deallocate &&
        fallocate(store_fd(store), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                  (off_t)size) == 0)
        return 0;
    for (uint64_t done = 0; result == 0 && done < size; done += sizeof(zeroes))
        result = write_through(store, offset + done, zeroes, MIN(sizeof(zeroes), size - done));
    return result;
}

/* Where the next data starts, or the size if there is none. */
static uint64_t seek_data(struct store *store, uint64_t offset)
{
    off_t found = lseek(store_fd(store), (off_t)offset, SEEK_DATA);

    if (found < 0)
        return errno == ENXIO ? store->size : offset;
    return (uint64_t)found;
}

bool store_next_extent(struct store *store, uint64_t offset, uint64_t *start, uint64_t *end)
{
    off_t hole;

    *start = seek_data(store, offset);
    if (*start >= store->size)
        return false;
    hole = lseek(store_fd(store), (off_t)*start, SEEK_HOLE);
    *end = hole < 0 ? store->size : (uint64_t)hole;
    return true;
}

int store_copy(struct store *to, uint64_t to_offset, struct store *from, uint64_t from_offset,
               size_t size)
{
    off_t in = (off_t)from_offset, out = (off_t)to_offset;
    void *buffer;
    int result;

    if (seek_data(from, from_offset) >= from_offset + size)
        return store_zero(to, to_offset, size, true);
    result = remember(to, to_offset, size);
    if (result < 0 ||
        copy_file_range(store_fd(from), &in, store_fd(to), &out, size, 0) == (ssize_t)size)
        return result;
    /* The kernel does not copy between file systems, nor between ranges that overlap. */
    buffer = xreallocarray(NULL, 1, size);
    result = store_read(from, from_offset, buffer, size);
    if (result == 0)
        result = write_through(to, to_offset, buffer, size);
    free(buffer);
    return result;
}

void store_flush(struct store *store, double time)
{
    while (!TAILQ_EMPTY(&store->cached) && TAILQ_FIRST(&store->cached)->time <= time)
        destage_oldest(store);
}

void store_commit(struct store *store, uint64_t offset, uint64_t size)
{
    struct cached_write *write;

    if (store->cache != CACHE_VOLATILE)
        return;
    TAILQ_FOREACH(write, &store->cached, entry) {
        uint64_t start = MAX(offset, write->offset);
        uint64_t end = MIN(offset + size, write->offset + write->size);

        if (start < end)
            store_read(store, start, write->replaced + (start - write->offset), end - start);
    }
}

static uint64_t undo(struct store *store, const struct cached_write *write, uint32_t unit,
                     uint32_t keep, uint64_t seed)
{
    uint64_t end = write->offset + write->size;
    uint64_t lost = 0;

    for (uint64_t at = write->offset, next; at < end; at = next) {
        next = MIN(align_down(at, unit) + unit, end);
        if (scramble(scramble(seed + 1) + at / unit) % 100 >= keep &&
            write_through(store, at, write->replaced + (at - write->offset), next - at) == 0)
            lost += next - at;
    }
    return lost;
}

uint64_t store_cut_power(struct store *store, uint32_t unit, uint32_t keep, uint64_t seed)
{
    struct cached_write *write;
    uint64_t lost = 0;

    if (store->cache == CACHE_VOLATILE) {
        TAILQ_FOREACH_REVERSE(write, &store->cached, cached_list, entry)
            lost += undo(store, write, unit, keep, seed);
    }
    store_flush(store, INFINITY);
    return lost;
}
