/* Virtual machines' disk images, which qemu-img checks and makes. */
#pragma once

#include "../look/container.h"
#include "export.h"

struct image {
    int fd; /* borrowed */
    const struct container *container;
    /* NULL unless the image may refer to other files, which are then found from this path. */
    const char *path;
};

/* Serves the image, unless it is corrupt, cut short, or refers to something that it may not. */
int image_serve(const struct image *image, struct export *export, struct error *error);

/* Makes the empty file `fd` a qcow2 image. */
int image_create(int fd, uint64_t size, struct error *error);
/* Makes it a qcow2 image of the disk in the file `raw`. */
int image_convert(int raw, int fd, struct error *error);
