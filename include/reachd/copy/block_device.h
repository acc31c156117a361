/* What sysfs says of a block device. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* The disk that holds `device`, and the device's offset on it in bytes. */
int disk_locate(dev_t device, dev_t *disk, uint64_t *offset);
/* Whether it is an NVMe namespace or a partition of one, known to the topology or not. */
bool disk_is_nvme(dev_t device);
