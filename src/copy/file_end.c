/* A file or a block device as an end: operations go through io_uring, direct where they can. */
#include "endpoint.h"
#include "gate.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define DIRECT_ALIGNMENT 4096

static bool file_access(struct endpoint *end, uint64_t port_id, struct access *out)
{
    (void)port_id;
    if (!end->gate)
        end->gate = gate_get(end->engine, end->public.device, NULL);
    *out = (struct access){
        .gate = end->gate,
        .max_transfer = BUFFER_SIZE,
        .max_zero = GIB,
        .can_map = end->public.kind == END_FILE,
    };
    return true;
}

static int file_check(const struct endpoint *end, uint64_t needed, struct error *error)
{
    if (needed > end->confirmed_size)
        return error_set(error, ESTALE, "%s has shrunk to %" PRIu64 " bytes, too small for the job",
                         end->public.name, end->confirmed_size);
    return 0;
}

static void transfer_done(struct ring_op *op, const struct io_uring_cqe *cqe);

static void submit_transfer(struct io *io, bool try_direct)
{
    struct endpoint *end = io->end;
    uint64_t offset = io->offset + io->file.moved, length = io->length - io->file.moved;
    uint8_t *data = io->data + io->file.moved;
    bool fixed = io->slice.buffer->registered;
    int opcode = fixed ? IORING_OP_WRITE_FIXED : IORING_OP_WRITE;

    if (io->kind == IO_READ)
        opcode = fixed ? IORING_OP_READ_FIXED : IORING_OP_READ;
    io->file.direct = try_direct && end->direct_fd >= 0 &&
                      (offset | length | (uintptr_t)data) % DIRECT_ALIGNMENT == 0;
    io->file.op.done = transfer_done;

    struct io_uring_sqe *sqe = loop_prepare(end->engine->loop, &io->file.op);
    io_uring_prep_rw(opcode, sqe, io->file.direct ? end->direct_fd : end->fd, data,
                     (unsigned)length, offset);
    sqe->buf_index = fixed ? io->slice.buffer->index : 0;
    /* On its own, io_uring would copy a cached file's bytes on the loop's thread. */
    if (!io->file.direct)
        sqe->flags |= IOSQE_ASYNC;
}

static void transfer_done(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    struct io *io = container_of(op, struct io, file.op);

    if (cqe->res == -EINVAL && io->file.direct) {
        submit_transfer(io, false);
    } else if (cqe->res <= 0) {
        io_finish(io, cqe->res < 0 ? cqe->res : -ENODATA);
    } else {
        io->file.moved += (uint64_t)cqe->res;
        if (io->file.moved < io->length)
            submit_transfer(io, io->file.direct);
        else
            io_finish(io, 0);
    }
}

static void call_done(struct ring_op *op, const struct io_uring_cqe *cqe)
{
    io_finish(container_of(op, struct io, file.op), cqe->res);
}

static struct io_uring_sqe *prepare_call(struct io *io)
{
    io->file.op.done = call_done;
    return loop_prepare(io->end->engine->loop, &io->file.op);
}

static int reflink(const struct io *io)
{
    struct file_clone_range range = {
        .src_fd = io->offload->from->fd,
        .src_offset = io->offload->ranges[0].source,
        .src_length = io->length,
        .dest_offset = io->offset,
    };

    return ioctl(io->end->fd, FICLONERANGE, &range) < 0 ? -errno : 0;
}

static int map_extents(const struct io *io)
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

/* The size comes back in `length`. */
static int measure(struct io *io)
{
    off_t size = lseek(io->end->fd, 0, SEEK_END);

    io->length = (uint64_t)size;
    return size < 0 ? -errno : 0;
}

static void run_blocking(struct work *work)
{
    struct io *io = container_of(work, struct io, work);

    if (io->kind == IO_OFFLOAD)
        io->status = reflink(io);
    else
        io->status = io->kind == IO_MAP ? map_extents(io) : measure(io);
}

static void blocking_done(struct work *work)
{
    struct io *io = container_of(work, struct io, work);

    if (io->kind == IO_CONFIRM && io->status == 0)
        io->end->confirmed_size = io->length;
    io_finish(io, io->status);
}

static void file_start(struct io *io)
{
    struct endpoint *end = io->end;

    switch (io->kind) {
    case IO_READ:
    case IO_WRITE:
        io->file.moved = 0;
        submit_transfer(io, true);
        break;
    case IO_ZERO:
        io_uring_prep_fallocate(prepare_call(io), end->fd,
                                FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)io->offset,
                                (off_t)io->length);
        break;
    case IO_FLUSH:
        io_uring_prep_fsync(prepare_call(io), end->fd, 0);
        break;
    case IO_OFFLOAD:
    case IO_CONFIRM:
    case IO_MAP:
        io->work = (struct work){.run = run_blocking, .done = blocking_done};
        loop_offload(end->engine->loop, &io->work);
        break;
    }
}

const struct endpoint_ops file_ops = {file_access, file_check, file_start};
