#include "shortcut.h"

#include "../file/file.h"
#include "reachd/copy/shortcut.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>

static bool is_plain_file(int fd, struct stat *status)
{
    int flags = fcntl(fd, F_GETFL);

    return !(flags & (O_PATH | O_DIRECT)) && (flags & O_ACCMODE) != O_WRONLY &&
           fstat(fd, status) == 0 && S_ISREG(status->st_mode) && file_system_stores_data(fd);
}

int shortcut_prepare(struct shortcut *shortcut, struct error *error)
{
    struct stat status;

    shortcut->room = shortcut->extents.count;
    if (ranges_prepare(&shortcut->extents, error) < 0)
        return error_set(error, EINVAL, "extents_fd: %s", error->message);
    if (!is_plain_file(shortcut->fd, &status))
        shortcut->extents.count = 0;
    else if (shortcut->extents.source_end > (uint64_t)status.st_size)
        return error_set(error, EINVAL, "extents_fd names bytes beyond the end of the image");
    return 0;
}

static int compare_offset(const void *key, const void *item)
{
    uint64_t offset = *(const uint64_t *)key;
    const struct range *extent = item;

    return offset < extent->destination ? -1 : offset - extent->destination >= extent->length;
}

static const struct range *find_extent(const struct io *io)
{
    const struct ranges *extents = &io->end->shortcut->extents;
    const struct range *extent = bsearch(&io->offset, extents->items, extents->count,
                                         sizeof(*extents->items), compare_offset);

    return extent && io->offset + io->length <= extent->destination + extent->length ? extent
                                                                                     : NULL;
}

/* Only the server's lock keeps others from changing the image, so it must outlive each read. */
static bool server_is_gone(const struct end *end)
{
    return poll(&(struct pollfd){.fd = end->fd, .events = POLLRDHUP}, 1, 0) > 0;
}

static void read_rest(struct io *io);

static void read_done(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct io *io = container_of(op, struct io, file.op);

    if (cqe->res <= 0) {
        io_finish(io, cqe->res ?: -EIO); /* an image that has been cut is corrupt */
        return;
    }
    io->file.moved += (uint64_t)cqe->res;
    if (io->file.moved < io->length)
        read_rest(io);
    else
        io_finish(io, server_is_gone(io->end) ? -ENOTCONN : 0);
}

static void read_rest(struct io *io)
{
    const struct range *extent = find_extent(io);
    uint64_t moved = io->file.moved;
    struct io_uring_sqe *sqe = loop_prepare(io->end->engine->loop, &io->file.op);

    io_uring_prep_read(sqe, io->end->shortcut->fd, io->data + moved, (unsigned)(io->length - moved),
                       extent->source + (io->offset - extent->destination) + moved);
    sqe->flags |= IOSQE_ASYNC; /* cached bytes would otherwise be copied on the loop's thread */
}

bool shortcut_start(struct io *io)
{
    if (!io->end->shortcut || !find_extent(io))
        return false;
    io->file.op.done = read_done;
    io->file.moved = 0;
    read_rest(io);
    return true;
}
