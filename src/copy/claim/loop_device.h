/* What a loop device is attached to. All of this blocks. */
#pragma once

#include "store.h"

#include <stdint.h>

struct loop_device {
    dev_t device;
    struct store backing;
    uint64_t offset, size; /* the part of it that the device shows */
};

/* False if the disk is not a loop device, or is attached to nothing that we can identify. */
bool loop_device_read(dev_t disk, struct loop_device *out);

/* Opens the backing file to read. Negative if its name no longer leads to `file`. */
int loop_device_open_file(dev_t disk, struct store file);
