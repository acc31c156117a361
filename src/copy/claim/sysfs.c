#include "sysfs.h"

#include "reachd/base/attribute.h"
#include "reachd/base/util.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

struct device_path sysfs_folder(dev_t device)
{
    struct device_path path;

    snprintf(path.text, sizeof(path.text), "/sys/dev/block/%u:%u", major(device), minor(device));
    return path;
}

struct device_path node_path_of_name(const char *name)
{
    struct device_path path;

    snprintf(path.text, sizeof(path.text), "/dev/%.*s", DISK_NAME_SIZE, name);
    for (char *mark = path.text; (mark = strchr(mark, '!'));)
        *mark = '/';
    return path;
}

struct device_path node_path(dev_t device)
{
    char target[PATH_MAX] = "";

    if (readlink(sysfs_folder(device).text, target, sizeof(target) - 1) < 0)
        target[0] = '\0';
    return node_path_of_name(basename(target));
}

int node_open(const char *path, dev_t device, int flags)
{
    struct stat status;
    int fd = open(path, flags | O_CLOEXEC);

    if (fd < 0)
        return -errno;
    if (fstat(fd, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == device)
        return fd;
    close(fd);
    return -ENODEV;
}

size_t sysfs_list_devices(const char *folder, dev_t **devices)
{
    DIR *entries = opendir(folder);
    size_t count = 0;

    *devices = NULL;
    if (!entries)
        return 0;
    for (const struct dirent *entry; (entry = readdir(entries));) {
        dev_t device =
            entry->d_name[0] == '.' ? 0 : attribute_device(dirfd(entries), entry->d_name, "dev");

        if (!device)
            continue;
        *devices = xreallocarray(*devices, count + 1, sizeof(**devices));
        (*devices)[count++] = device;
    }
    closedir(entries);
    return count;
}
