/* What sysfs says of a block device. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

struct partition {
    dev_t disk;
    uint64_t offset, size; /* bytes */
};

/* -ENOENT if the block device is not a partition. */
int partition_read(dev_t device, struct partition *out);

/* The disk that holds `device`, and the device's offset on it in bytes; or -ENOENT. */
int disk_locate(dev_t device, dev_t *disk, uint64_t *offset);
/* Whether it is an NVMe namespace or a partition of one, known to the topology or not. */
bool disk_is_nvme(dev_t device);
/* False also if sysfs cannot tell. */
bool disk_is_read_only(dev_t device);
/* A number that no other disk or medium has had since boot; 0 if Linux gives none. */
uint64_t disk_sequence(dev_t disk);
/* The path of a partition of the disk called `disk_name`, from malloc. */
char *disk_partition_name(dev_t partition, const char *disk_name);
