/*
 * Where parts of an NBD export lie as they are in an image file. Reading them there spares the
 * trip through the server's socket, and still takes no knowledge of the image's format.
 */
#pragma once

#include "reachd/copy/ranges.h"

struct shortcut {
    int fd;                /* of the image */
    struct ranges extents; /* each from an offset in the image to one in the export */
    size_t room;           /* for so many extents, as there were before shortcut_prepare() */
};

/*
 * Checks and sorts the extents. It leaves none unless the image is a regular file that can be read
 * through the page cache. Blocks.
 */
int shortcut_prepare(struct shortcut *shortcut, struct error *error);
