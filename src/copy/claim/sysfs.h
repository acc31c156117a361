/* Block devices by number, through /sys/dev/block. All of this blocks. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#define DISK_NAME_SIZE 64
#define SECTOR_BYTES 512

struct device_path {
    char text[sizeof("/dev/") + DISK_NAME_SIZE];
};

/* The device's folder in sysfs. */
struct device_path sysfs_folder(dev_t device);
/* The node in /dev of the device that sysfs calls `name`. */
struct device_path node_path_of_name(const char *name);
struct device_path node_path(dev_t device);

/* A descriptor, or a negative errno. It checks that the node is still that device. */
int node_open(const char *path, dev_t device, int flags);

/* The devices that a folder of sysfs links to. The caller frees `*devices`. */
size_t sysfs_list_devices(const char *folder, dev_t **devices);
