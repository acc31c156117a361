/*
 * A sketch of a disk is a sparse file in memory that holds the few parts of the disk that have
 * been fetched. libblkid and libfdisk read the sketch, so it does not matter to them whether the
 * disk is a file, a namespace that only the daemon reaches, an NBD export or the start of a stream.
 */
#pragma once

#include "../core/ctl.h"

/* The length of the file in memory, and the `size` of a stream. */
#define SKETCH_ROOM (UINT64_C(1) << 60)

enum disk_kind {
    DISK_IMAGE, /* a file or a stream, which has no block size */
    DISK_WHOLE,
    DISK_PARTITION,
};

struct sketch {
    int fd;
    enum disk_kind kind;
    uint64_t size;
    uint32_t block_size; /* 0 for DISK_IMAGE */
    char model[64];
    bool has_metadata;
    bool readable; /* the caller may look at it */
    bool editable; /* the caller may write bytes of their own to it */

    /* Brings an extent into `fd`. NULL if all that can be known is there already. */
    int (*fetch)(struct sketch *sketch, uint64_t offset, uint64_t length, struct error *error);
    void *context; /* these are for `fetch` */
    const char *name;
    int from;
    double timeout;
};

/* An empty sketch of an image. Each sketch_open*() needs a sketch_close(), also if it fails. */
int sketch_open(struct sketch *sketch, uint64_t size, struct error *error);
/* Of a regular file or a block device. `fd` is borrowed. */
int sketch_open_descriptor(struct sketch *sketch, int fd, struct error *error);
/*
 * Of a namespace, through the daemon, which waits `timeout` seconds for a read. Borrows `name`. The
 * first `head` bytes come with the same call if they can, which saves a later one.
 */
int sketch_open_namespace(struct sketch *sketch, struct ctl *ctl, const char *name, double timeout,
                          uint64_t head, struct error *error);
/* Does nothing to a sketch that is all zeroes. */
void sketch_close(struct sketch *sketch);

/* Makes sure that the part of the extent that lies on the disk is in the sketch. */
int sketch_fetch(struct sketch *sketch, uint64_t offset, uint64_t length, struct error *error);
/* Whether the byte at `offset` has been fetched. */
bool sketch_has(const struct sketch *sketch, uint64_t offset);

/* What has not been fetched reads as zero. */
void sketch_read(const struct sketch *sketch, uint64_t offset, void *data, size_t length);
/* Changes the sketch, and not the disk. `data` is NULL for zeroes. */
int sketch_write(struct sketch *sketch, uint64_t offset, const void *data, size_t length,
                 struct error *error);
/* Opens `copy` as a sketch of an image with all that has been fetched of `sketch`. */
int sketch_duplicate(const struct sketch *sketch, struct sketch *copy, struct error *error);
