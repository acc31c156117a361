#include "loop_device.h"

#include "reachd/base/attribute.h"
#include "sysfs.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

static const char *read_backing_path(dev_t disk, char path[PATH_MAX])
{
    return attribute_text(AT_FDCWD, sysfs_folder(disk).text, "loop/backing_file", path, PATH_MAX);
}

/* The driver also knows a file that was deleted, or that lies in another mount namespace. */
static bool ask_driver(struct loop_device *loop)
{
    struct loop_info64 info;
    int fd = node_open(node_path(loop->device).text, loop->device, O_RDONLY);
    bool answered = fd >= 0 && ioctl(fd, LOOP_GET_STATUS64, &info) == 0;

    if (fd >= 0)
        close(fd);
    if (!answered)
        return false;
    loop->backing = info.lo_rdevice ? (struct store){info.lo_rdevice, 0}
                                    : (struct store){info.lo_device, info.lo_inode};
    return true;
}

bool loop_device_read(dev_t disk, struct loop_device *out)
{
    struct device_path folder = sysfs_folder(disk);
    char path[PATH_MAX];
    struct stat status;

    *out = (struct loop_device){.device = disk};
    if (!*read_backing_path(disk, path))
        return false;
    if (!ask_driver(out)) {
        if (stat(path, &status) < 0)
            return false;
        out->backing = store_of(&status);
    }
    out->offset = attribute_number(AT_FDCWD, folder.text, "loop/offset");
    out->size = attribute_number(AT_FDCWD, folder.text, "size") * SECTOR_BYTES;
    return true;
}

/* The name is resolved first without opening, since opening some other file could have effects. */
int loop_device_open_file(dev_t disk, struct store file)
{
    char path[PATH_MAX];
    struct stat status;
    int handle = open(read_backing_path(disk, path), O_PATH | O_CLOEXEC), fd = -1;

    if (handle < 0)
        return -1;
    snprintf(path, sizeof(path), "/proc/self/fd/%d", handle);
    if (fstat(handle, &status) == 0 && store_equal(store_of(&status), file))
        fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    close(handle);
    return fd;
}
