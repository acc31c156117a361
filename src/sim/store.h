/*
 * The bytes of a namespace, in a sparse file or in memory. The file always holds the newest data;
 * a volatile cache is modelled by keeping what each unflushed write replaced.
 */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>
#include <sys/queue.h>

enum cache_mode {
    CACHE_NONE,
    CACHE_STABLE,
    CACHE_VOLATILE
};

struct store {
    char *path; /* NULL for memory */
    int fd;     /* -1 until memory is first used */
    uint64_t size;
    uint8_t *mapping; /* of the whole file, made by store_view(); or NULL */
    enum cache_mode cache;
    TAILQ_HEAD(cached_list, cached_write) cached; /* the oldest first */
    uint64_t bytes_unflushed;
};

int store_open(struct store *store, const char *path, uint64_t size, enum cache_mode cache,
               struct error *error);
void store_close(struct store *store);
/* Makes all that is cached safe, and keeps the first `kept` bytes. */
int store_resize(struct store *store, uint64_t kept, uint64_t size);
/* The descriptor, or a negative errno. */
int store_fd(struct store *store);

int store_read(struct store *store, uint64_t offset, void *data, size_t size);
/* The bytes themselves, until the next resize, if they are all in memory; otherwise NULL. */
const uint8_t *store_view(struct store *store, uint64_t offset, size_t size);
int store_write(struct store *store, uint64_t offset, const void *data, size_t size);
int store_zero(struct store *store, uint64_t offset, uint64_t size, bool deallocate);
/* A source that is one hole leaves a hole. */
int store_copy(struct store *to, uint64_t to_offset, struct store *from, uint64_t from_offset,
               size_t size);
/* The first allocated extent that ends after `offset`; false if there is none. */
bool store_next_extent(struct store *store, uint64_t offset, uint64_t *start, uint64_t *end);

/* Makes safe the writes made up to `time`, on the monotonic clock. */
void store_flush(struct store *store, double time);
/* Makes one range safe, as Force Unit Access does. */
void store_commit(struct store *store, uint64_t offset, uint64_t size);
/* Undoes cached writes, but for `keep` percent of their `unit`-sized pieces. Returns the loss. */
uint64_t store_cut_power(struct store *store, uint32_t unit, uint32_t keep, uint64_t seed);

/* Spreads the bits of a number: the finaliser of the SplitMix64 generator. */
uint64_t scramble(uint64_t value);
