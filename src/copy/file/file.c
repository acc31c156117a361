#include "file.h"

#include "../descriptor.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#ifndef BCACHEFS_SUPER_MAGIC
#define BCACHEFS_SUPER_MAGIC 0xca451a4e
#endif

static bool file_matches(const struct end_request *request, const struct stat *status)
{
    (void)request;
    return S_ISREG(status->st_mode);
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
static char *file_fingerprint(const struct end *end, const struct stat *status)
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
    return xasprintf("%s born=%jd.%09u%s", end->identity, (intmax_t)extra.stx_btime.tv_sec,
                     extra.stx_btime.tv_nsec, content);
}

static int file_open(struct end *end, const struct stat *status, struct error *error)
{
    struct statfs file_system;
    int result = descriptor_check_rights(end, error);

    if (result < 0)
        return result;
    /* Linux clears these bits when an ordinary user writes, and keeps them when root does. */
    if (end->destination && (status->st_mode & (S_ISUID | S_ISGID)))
        return error_set(error, EINVAL, "the destination %s is a set-user-ID or set-group-ID file",
                         end->name);
    if (fstatfs(end->fd, &file_system) < 0 || !stores_data(&file_system))
        return error_set(error, ENOTSUP, "%s is not on a file system that stores data", end->name);

    uint32_t type = (uint32_t)file_system.f_type;
    end->kind = END_FILE;
    end->device = xasprintf("file system %u:%u", major(status->st_dev), minor(status->st_dev));
    end->identity = xasprintf("%s inode %ju", end->device, (uintmax_t)status->st_ino);
    end->fingerprint = file_fingerprint(end, status);
    end->size = (uint64_t)status->st_size;
    end->format.block_size = 1;
    end->capabilities = END_GROWS | END_HAS_TAIL;
    if (type == BTRFS_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == OCFS2_SUPER_MAGIC ||
        type == BCACHEFS_SUPER_MAGIC)
        end->capabilities |= END_REFLINKS;
    descriptor_reopen(end);
    return 0;
}

/* Makes a destination long enough, and finds from where on it is blank. */
static int file_prepare(struct end *end, struct storage_call *call)
{
    struct stat status;

    if (!end->destination)
        return 0;
    if (fstat(end->fd, &status) < 0 ||
        ((uint64_t)status.st_size < call->size && ftruncate(end->fd, (off_t)call->size) < 0))
        return error_set(&call->error, EIO, "cannot extend %s to %" PRIu64 " bytes: %s", end->name,
                         call->size, strerror(errno));

    bool has_no_data = lseek(end->fd, 0, SEEK_DATA) < 0 && errno == ENXIO;
    call->blank_from = has_no_data ? 0 : (uint64_t)status.st_size;
    return 0;
}

static bool file_access(struct end *end, uint64_t port_id, struct access *out)
{
    descriptor_access(end, port_id, out);
    out->can_map = true;
    return true;
}

static int reflink(struct io *io)
{
    struct file_clone_range range = {
        .src_fd = io->offload->from->fd,
        .src_offset = io->offload->ranges[0].source,
        .src_length = io->length,
        .dest_offset = io->offset,
    };

    return ioctl(io->end->fd, FICLONERANGE, &range) < 0 ? -errno : 0;
}

static int map_extents(struct io *io)
{
    struct extent_map *map = io->map;
    uint64_t next = io->offset, limit = io->offset + io->length;
    size_t count = 0;

    while (next < limit && count < ARRAY_SIZE(map->extents)) {
        off_t data = lseek(io->end->fd, (off_t)next, SEEK_DATA);

        if (data < 0 && errno != ENXIO)
            return -errno;
        if (data < 0 || (uint64_t)data >= limit) {
            next = limit;
            break;
        }

        off_t hole = lseek(io->end->fd, data, SEEK_HOLE);
        if ((uint64_t)data < next || hole <= data)
            return -EIO;
        next = MIN((uint64_t)hole, limit);
        map->extents[count++] = (struct extent){(uint64_t)data, next};
    }
    map->start = io->offset;
    map->end = next;
    map->count = count;
    return 0;
}

static void file_start(struct io *io)
{
    if (io->kind == IO_OFFLOAD || io->kind == IO_MAP)
        descriptor_call(io, io->kind == IO_MAP ? map_extents : reflink);
    else
        descriptor_start(io);
}

const struct end_ops file_ops = {
    .size = sizeof(struct end),
    .matches = file_matches,
    .open = file_open,
    .prepare = file_prepare,
    .access = file_access,
    .check = descriptor_check,
    .start = file_start,
    .classify = descriptor_classify,
    .describe = descriptor_describe,
    .adapt = descriptor_adapt,
};
