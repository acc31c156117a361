/* The formats that wrap a disk's bytes, told by their magic numbers. Nothing here parses one. */
#pragma once

#include "reachd/base/util.h"

#include <stdbool.h>

#define CONTAINER_HEAD_SIZE 512

enum container_kind {
    CONTAINER_RAW,
    CONTAINER_COMPRESSED,
    CONTAINER_ZIP,
    CONTAINER_IMAGE,   /* a virtual machine's disk, which QEMU reads */
    CONTAINER_FOREIGN, /* known, but not read */
};

struct container {
    const char *name; /* for --format */
    enum container_kind kind;
    const char *description; /* as in "x.img is ..." */
    const char *extensions;  /* a pattern for fnmatch() */
    /* CONTAINER_IMAGE: QEMU's name for it. CONTAINER_FOREIGN: what to do with it instead. */
    const char *detail;
};

extern const struct container *const raw_container;

/* From the first bytes of a stream. Whatever has no known magic number is raw. */
const struct container *container_of_head(const uint8_t *head, size_t size);
/* The same for a regular file, whose last bytes count too. */
const struct container *container_of_file(int fd);
/* The format that a file's extension promises; raw if it promises none. */
const struct container *container_of_path(const char *path);
/* A format that can be read, by its name or by an extension such as "gz"; or NULL. */
const struct container *container_named(const char *name);
