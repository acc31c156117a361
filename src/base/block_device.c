#include "reachd/base/block_device.h"

#include "reachd/base/attribute.h"
#include "reachd/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define DIRECTORY_SIZE 64
#define SECTOR_SIZE 512

static const char *sysfs_name(dev_t device, char name[DIRECTORY_SIZE])
{
    snprintf(name, DIRECTORY_SIZE, "/sys/dev/block/%u:%u", major(device), minor(device));
    return name;
}

/* An offset that cannot be read must not pass for 0. */
static bool read_sectors(const char *name, const char *attribute, uint64_t *bytes)
{
    char text[32], *end;

    *bytes = strtoull(attribute_text(AT_FDCWD, name, attribute, text, sizeof(text)), &end, 10) *
             SECTOR_SIZE;
    return text[0] && !*end;
}

int partition_read(dev_t device, struct partition *out)
{
    char name[DIRECTORY_SIZE];

    sysfs_name(device, name);
    if (!read_sectors(name, "start", &out->offset) || !read_sectors(name, "size", &out->size))
        return -ENOENT;
    out->disk = attribute_device(AT_FDCWD, name, "../dev");
    return out->disk ? 0 : -ENOENT;
}

int disk_locate(dev_t device, dev_t *disk, uint64_t *offset)
{
    char name[DIRECTORY_SIZE];
    struct partition place = {0};

    if (!attribute_number(AT_FDCWD, sysfs_name(device, name), "partition"))
        place.disk = attribute_device(AT_FDCWD, name, "dev");
    else if (partition_read(device, &place) < 0)
        return -ENOENT;
    *disk = place.disk;
    *offset = place.offset;
    return *disk ? 0 : -ENOENT;
}

bool disk_is_nvme(dev_t device)
{
    char name[DIRECTORY_SIZE], place[PATH_MAX] = "";

    return readlink(sysfs_name(device, name), place, sizeof(place) - 1) > 0 &&
           strncmp(basename(place), "nvme", strlen("nvme")) == 0;
}

bool disk_is_read_only(dev_t device)
{
    char name[DIRECTORY_SIZE];

    return attribute_number(AT_FDCWD, sysfs_name(device, name), "ro") != 0;
}

uint64_t disk_sequence(dev_t disk)
{
    char name[DIRECTORY_SIZE];

    return attribute_number(AT_FDCWD, sysfs_name(disk, name), "diskseq");
}

char *disk_partition_name(dev_t partition, const char *disk_name)
{
    char name[DIRECTORY_SIZE];

    return xasprintf(
        "%sp%ju", disk_name,
        (uintmax_t)attribute_number(AT_FDCWD, sysfs_name(partition, name), "partition"));
}
