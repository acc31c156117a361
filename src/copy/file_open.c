/* Finds out what a caller's descriptor is, and whether the daemon may use it. All of this blocks.
 */
#include "endpoint.h"

#include "reachd/base/block_device.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/blkzoned.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

#ifndef BCACHEFS_SUPER_MAGIC
#define BCACHEFS_SUPER_MAGIC 0xca451a4e
#endif

/* The daemon must do nothing with a descriptor that its owner could not do. */
static int check_rights(const struct endpoint *end, const struct stat *status, struct error *error)
{
    const char *name = end->public.name;
    int flags = fcntl(end->fd, F_GETFL), mode = flags & O_ACCMODE;

    if (flags < 0 || (flags & O_PATH) || (mode != O_RDWR && mode != O_RDONLY))
        return error_set(error, EINVAL, "%s is not open for reading", name);
    if (!end->destination)
        return 0;
    if (mode != O_RDWR)
        return error_set(error, EROFS, "the destination %s is open read-only", name);
    if (flags & O_APPEND)
        return error_set(error, EINVAL, "the destination %s is open for appending only", name);
    /* Linux clears these bits when an ordinary user writes, and keeps them when root does. */
    if (S_ISREG(status->st_mode) && (status->st_mode & (S_ISUID | S_ISGID)))
        return error_set(error, EINVAL, "the destination %s is a set-user-ID or set-group-ID file",
                         name);
    return 0;
}

/* Files in /proc, /sys and the like act with the rights of whoever reads or writes them. */
static bool stores_data(const struct statfs *file_system)
{
    uint32_t type = (uint32_t)file_system->f_type;

    if (type == EFIVARFS_MAGIC)
        return false;
    return file_system->f_blocks > 0 || type == TMPFS_MAGIC || type == RAMFS_MAGIC ||
           type == FUSE_SUPER_MAGIC || type == V9FS_MAGIC;
}

/* Inode numbers are reused, so the time of birth counts too. */
static char *file_fingerprint(const struct endpoint *end, const struct stat *status)
{
    struct statx extra = {0};

    statx(end->fd, "", AT_EMPTY_PATH, STATX_BTIME, &extra);
    if (!(extra.stx_mask & STATX_BTIME))
        extra.stx_btime = (struct statx_timestamp){0};

    char content[64] = "";
    if (!end->destination)
        snprintf(content, sizeof(content), " size=%jd modified=%jd.%09ld",
                 (intmax_t)status->st_size, (intmax_t)status->st_mtim.tv_sec,
                 status->st_mtim.tv_nsec);
    return xasprintf("%s born=%jd.%09u%s", end->public.identity, (intmax_t)extra.stx_btime.tv_sec,
                     extra.stx_btime.tv_nsec, content);
}

static int inspect_file(struct endpoint *end, const struct stat *status, struct error *error)
{
    struct end *public = &end->public;
    struct statfs file_system;

    if (fstatfs(end->fd, &file_system) < 0 || !stores_data(&file_system))
        return error_set(error, ENOTSUP, "%s is not on a file system that stores data",
                         public->name);

    uint32_t type = (uint32_t)file_system.f_type;
    public->kind = END_FILE;
    public->device = xasprintf("file system %u:%u", major(status->st_dev), minor(status->st_dev));
    public->identity = xasprintf("%s inode %ju", public->device, (uintmax_t)status->st_ino);
    public->fingerprint = file_fingerprint(end, status);
    public->size = (uint64_t)status->st_size;
    public->format.block_size = 1;
    public->can_reflink = type == BTRFS_SUPER_MAGIC || type == XFS_SUPER_MAGIC ||
                          type == OCFS2_SUPER_MAGIC || type == BCACHEFS_SUPER_MAGIC;
    return 0;
}

/* Such a device is known only for as long as Linux keeps it attached. */
static char *device_fingerprint(const struct endpoint *end)
{
    uint64_t sequence = disk_sequence(end->public.disk);
    sd_id128_t boot;

    if (!sequence || sd_id128_get_boot(&boot) < 0)
        return NULL;
    return xasprintf("disk %" PRIu64 " of boot " SD_ID128_FORMAT_STR " blocks=%" PRIu32
                     " part=%" PRIu64 "+%" PRIu64,
                     sequence, SD_ID128_FORMAT_VAL(boot), end->public.format.block_size,
                     end->public.base, end->public.size);
}

static int inspect_device(struct endpoint *end, dev_t device, struct error *error)
{
    struct end *public = &end->public;
    int block_size;
    uint32_t zone_size = 0;

    if (ioctl(end->fd, BLKGETSIZE64, &public->size) < 0 ||
        ioctl(end->fd, BLKSSZGET, &block_size) < 0)
        return error_set(error, EIO, "cannot get the size of %s: %s", public->name,
                         strerror(errno));
    if (disk_locate(device, &end->public.disk, &public->base) < 0)
        return error_set(error, EIO, "%s is missing from /sys/dev/block, so it cannot be claimed",
                         public->name);
    if (ioctl(end->fd, BLKGETZONESZ, &zone_size) == 0 && zone_size)
        return error_set(error, ENOTSUP, "%s is a zoned device, which is not supported",
                         public->name);
    end->partition = device == end->public.disk ? 0 : device;
    public->kind = END_DEVICE;
    public->number = device;
    public->format.block_size = (uint32_t)block_size;
    public->device = xasprintf("disk %u:%u", major(end->public.disk), minor(end->public.disk));
    public->identity = xstrdup(public->device);
    public->fingerprint = device_fingerprint(end);
    return 0;
}

/*
 * The same file with no more rights, but with flags and a position that the caller cannot change.
 * Where that fails the caller's descriptor serves, without direct I/O.
 */
static void reopen(struct endpoint *end)
{
    int flags = (end->destination ? O_RDWR : O_RDONLY) | O_CLOEXEC;
    char path[32];

    snprintf(path, sizeof(path), "/proc/self/fd/%d", end->fd);
    end->direct_fd = open(path, flags | O_DIRECT);

    int own = open(path, flags);
    if (own >= 0) {
        close(end->fd);
        end->fd = own;
    }
}

int file_end_inspect(struct endpoint *end, struct error *error)
{
    struct stat status;

    if (fstat(end->fd, &status) < 0)
        return error_set(error, EIO, "cannot inspect %s: %s", end->public.name, strerror(errno));
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return error_set(error, ENOTSUP, "%s is neither a regular file nor a block device",
                         end->public.name);

    int result = check_rights(end, &status, error);
    if (result == 0)
        result = S_ISREG(status.st_mode) ? inspect_file(end, &status, error)
                                         : inspect_device(end, status.st_rdev, error);
    if (result < 0)
        return result;
    end->ops = &file_ops;
    end->confirmed_size = UINT64_MAX;
    reopen(end);
    return 0;
}

int file_end_prepare(struct endpoint *end, uint64_t size, uint64_t *blank_from, struct error *error)
{
    struct stat status;

    if (fstat(end->fd, &status) < 0 ||
        ((uint64_t)status.st_size < size && ftruncate(end->fd, (off_t)size) < 0))
        return error_set(error, EIO, "cannot extend %s to %" PRIu64 " bytes: %s", end->public.name,
                         size, strerror(errno));

    bool has_no_data = lseek(end->fd, 0, SEEK_DATA) < 0 && errno == ENXIO;
    *blank_from = has_no_data ? 0 : (uint64_t)status.st_size;
    return 0;
}

void file_end_close(struct endpoint *end)
{
    if (end->fd >= 0)
        close(end->fd);
    if (end->direct_fd >= 0)
        close(end->direct_fd);
    end->fd = end->direct_fd = -1;
}
