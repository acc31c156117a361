#include "file.h"

#include "../claim/claim.h"
#include "../descriptor.h"
#include "../identity.h"
#include "changes.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <unistd.h>

#ifndef BCACHEFS_SUPER_MAGIC
#define BCACHEFS_SUPER_MAGIC 0xca451a4e
#endif

struct file_end {
    struct end end;
    struct timespec born; /* 0 if the file system does not say */
    struct file_watch watch;
    uint64_t prepared_size; /* where the writes to a destination end */
};

/* A look for changes, on behalf of an operation. */
struct file_look {
    struct work work;
    struct io *io;
    struct file_version version;
};

static struct file_end *file_of(const struct end *end)
{
    return container_of(end, struct file_end, end);
}

static bool file_matches(const struct end_request *request, const struct stat *status)
{
    (void)request;
    return S_ISREG(status->st_mode);
}

static bool stores_data(const struct statfs *file_system)
{
    uint32_t type = (uint32_t)file_system->f_type;

    if (type == EFIVARFS_MAGIC)
        return false;
    return file_system->f_blocks > 0 || type == TMPFS_MAGIC || type == RAMFS_MAGIC ||
           type == FUSE_SUPER_MAGIC || type == V9FS_MAGIC;
}

bool file_system_stores_data(int fd)
{
    struct statfs file_system;

    return fstatfs(fd, &file_system) == 0 && stores_data(&file_system);
}

static struct timespec time_of_birth(int fd)
{
    struct statx extra = {0};

    if (statx(fd, "", AT_EMPTY_PATH, STATX_BTIME, &extra) < 0 || !(extra.stx_mask & STATX_BTIME))
        return (struct timespec){0};
    return (struct timespec){extra.stx_btime.tv_sec, extra.stx_btime.tv_nsec};
}

static void set_fingerprint(struct end *end, struct file_version version)
{
    free((char *)end->fingerprint);
    end->fingerprint = file_fingerprint(end->identity, file_of(end)->born, version.size,
                                        end->destination ? NULL : &version.modified);
}

/* Each subvolume of a Btrfs has a device number of its own, yet they can share blocks. */
static char *name_file_system(int fd, const struct stat *status)
{
    char id[BTRFS_ID_SIZE];

    if (btrfs_read_id(fd, id))
        return xasprintf("file system %s", id);
    return xasprintf("file system %u:%u", major(status->st_dev), minor(status->st_dev));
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
    end->device = name_file_system(end->fd, status);
    end->identity = store_identity(store_of(status));
    file_of(end)->born = time_of_birth(end->fd);
    set_fingerprint(end, (struct file_version){(uint64_t)status->st_size, status->st_mtim});
    end->size = (uint64_t)status->st_size;
    end->format.block_size = 1;
    end->capabilities = END_GROWS | END_HAS_TAIL;
    if (type == BTRFS_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == OCFS2_SUPER_MAGIC ||
        type == BCACHEFS_SUPER_MAGIC)
        end->capabilities |= END_REFLINKS;
    descriptor_reopen(end);
    file_watch_init(&file_of(end)->watch, end->fd, status, end->destination);
    return 0;
}

static void file_name_disks(const struct end *end, struct disk_query *query)
{
    (void)end;
    query->is_file = true;
}

static int file_claim(struct end *end, struct error *error)
{
    return claim_take(end, &end->storage->disks, error);
}

/*
 * Makes the file long enough, and finds from where on it is blank. A leg that starts compares what
 * it wrote earlier, so changes count only from then on. After a setback they must not be hidden.
 */
static int prepare_destination(struct file_end *file, struct storage_call *call)
{
    int fd = file->end.fd;
    struct stat status;

    if (call->only_extends)
        file_watch_look(&file->watch, &(struct file_version){0});
    else if (call->first || !file->watch.started)
        file_watch_start(&file->watch, call->size);
    else
        return 0;
    if (fstat(fd, &status) < 0 ||
        ((uint64_t)status.st_size < call->size && ftruncate(fd, (off_t)call->size) < 0))
        return error_set(&call->error, EIO, "cannot extend %s to %" PRIu64 " bytes: %s",
                         file->end.name, call->size, strerror(errno));
    if (call->only_extends)
        return 0;
    file->prepared_size = call->size;

    bool has_no_data = lseek(fd, 0, SEEK_DATA) < 0 && errno == ENXIO;
    call->blank_from = has_no_data ? 0 : (uint64_t)status.st_size;
    return 0;
}

/* A source may be written to until the job's turn comes, and must stay as it is from then on. */
static int file_prepare(struct end *end, struct storage_call *call)
{
    struct file_end *file = file_of(end);
    int result = claim_prepare(end, &end->storage->disks, &call->error);

    if (result < 0)
        return result;
    if (end->destination)
        return prepare_destination(file, call);
    if (!file->watch.started && !end->allow_mounted)
        file_watch_start(&file->watch, 0);
    return 0;
}

static void file_release(struct end *end, const struct storage_call *call)
{
    (void)call;
    file_watch_finish(&file_of(end)->watch);
    claim_release(end, &end->storage->disks, false);
}

static int file_check(const struct end *end, uint64_t needed, struct error *error)
{
    static const char *const causes[] = {
        [FILE_EDITED] = "written to by another program",
        [FILE_TRUNCATED] = "truncated",
        [FILE_REPLACED] = "replaced by another file",
        [FILE_DELETED] = "deleted",
    };
    enum file_change change = file_of(end)->watch.change;

    if (!end->destination && (change == FILE_DELETED || end->allow_mounted))
        change = FILE_UNCHANGED;
    if (change == FILE_UNCHANGED && needed > end->confirmed_size)
        change = FILE_TRUNCATED;
    if (change == FILE_UNCHANGED)
        return 0;
    return error_set(error, ESTALE, "the %s %s has changed during the job: it was %s",
                     end->destination ? "destination" : "source", end->name, causes[change]);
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

static void run_look(struct work *work)
{
    struct file_look *look = container_of(work, struct file_look, work);

    look->io->status = file_watch_look(&file_of(look->io->end)->watch, &look->version);
}

static void start_look(struct io *io, void (*done)(struct work *work))
{
    struct file_look *look = xcalloc(1, sizeof(*look));

    *look = (struct file_look){.work = {.run = run_look, .done = done}, .io = io};
    loop_offload(io->end->engine->loop, &look->work);
}

/* Failing over a deleted source would lose the only way that is left to its bytes. */
static void confirmed(struct work *work)
{
    struct file_look *look = container_of(work, struct file_look, work);
    struct io *io = look->io;
    struct end *end = io->end;
    enum file_change change = file_of(end)->watch.change;

    if (io->status == 0)
        end->confirmed_size = look->version.size;
    if (io->status == 0 && !end->destination && change == FILE_UNCHANGED)
        set_fingerprint(end, look->version);
    if (!end->destination && change == FILE_DELETED)
        warning_raise(end->warnings, "source-deleted",
                      "the source %s was deleted; it is still copied whole, but the job cannot be "
                      "resumed if it is interrupted",
                      end->name);
    free(look);
    io_finish(io, io->status);
}

static void start_transfer(struct io *io)
{
    if (io->kind == IO_OFFLOAD || io->kind == IO_MAP)
        descriptor_call(io, io->kind == IO_MAP ? map_extents : reflink);
    else
        descriptor_start(io);
}

static void looked_before_last_write(struct work *work)
{
    struct file_look *look = container_of(work, struct file_look, work);

    start_transfer(look->io);
    free(look);
}

/* The last write would give a truncated file its length back, and so hide that. */
static void file_start(struct io *io)
{
    bool writes = io->kind == IO_WRITE || io->kind == IO_OFFLOAD;

    if (io->kind == IO_CONFIRM)
        start_look(io, confirmed);
    else if (writes && io->offset + io->length >= file_of(io->end)->prepared_size)
        start_look(io, looked_before_last_write);
    else
        start_transfer(io);
}

const struct end_ops file_ops = {
    .size = sizeof(struct file_end),
    .matches = file_matches,
    .open = file_open,
    .name_disks = file_name_disks,
    .claim = file_claim,
    .prepare = file_prepare,
    .release = file_release,
    .access = file_access,
    .check = file_check,
    .start = file_start,
    .classify = descriptor_classify,
    .describe = descriptor_describe,
    .adapt = descriptor_adapt,
};
