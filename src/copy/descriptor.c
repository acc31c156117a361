#include "descriptor.h"

#include "gate.h"

#include <assert.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int descriptor_check_rights(const struct end *end, struct error *error)
{
    const char *name = end->name;
    int flags = fcntl(end->fd, F_GETFL), mode = flags & O_ACCMODE;

    if (flags < 0 || (flags & O_PATH) || (mode != O_RDWR && mode != O_RDONLY))
        return error_set(error, EINVAL, "%s is not open for reading", name);
    if (!end->destination)
        return 0;
    if (mode != O_RDWR)
        return error_set(error, EROFS, "the destination %s is open read-only", name);
    if (flags & O_APPEND)
        return error_set(error, EINVAL, "the destination %s is open for appending only", name);
    return 0;
}

/*
 * The same file with no more rights, but with flags and a position that the caller cannot change.
 * Where that fails the caller's descriptor serves, without direct I/O.
 */
void descriptor_reopen(struct end *end)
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

void descriptor_close(struct end *end)
{
    if (end->fd >= 0)
        close(end->fd);
    if (end->direct_fd >= 0)
        close(end->direct_fd);
    end->fd = end->direct_fd = -1;
}

bool descriptor_access(struct end *end, uint64_t port_id, struct access *out)
{
    (void)port_id;
    if (!end->gate)
        end->gate = gate_get(end->engine, end->device, NULL);
    *out = (struct access){
        .gate = end->gate,
        .max_transfer = BUFFER_SIZE,
        .max_zero = GIB,
    };
    return true;
}

int descriptor_check(const struct end *end, uint64_t needed, struct error *error)
{
    if (needed > end->confirmed_size)
        return error_set(error, ESTALE, "%s has shrunk to %" PRIu64 " bytes, too small for the job",
                         end->name, end->confirmed_size);
    return 0;
}

/*
 * The page cache writes back whole pages. A block device has one cache for each of its names, so a
 * page of one could carry stale neighbours over what was written through another. A file has a
 * single cache, which may take whatever is less than a page.
 */
static bool must_be_direct(const struct end *end)
{
    return end->format.block_size > 1;
}

static bool can_be_direct(const struct end *end, uint64_t offset, uint64_t length, const void *data)
{
    return end->direct_fd >= 0 &&
           (must_be_direct(end) ||
            (offset | length | (uintptr_t)data) % (unsigned)getpagesize() == 0);
}

static void transfer_done(struct ring_op *op, const struct io_uring_cqe *cqe);

static void submit_transfer(struct io *io, bool try_direct)
{
    struct end *end = io->end;
    uint64_t offset = io->offset + io->file.moved, length = io->length - io->file.moved;
    uint8_t *data = io->data + io->file.moved;
    bool fixed = io->slice.buffer->registered;
    int opcode = fixed ? IORING_OP_WRITE_FIXED : IORING_OP_WRITE;

    if (io->kind == IO_READ)
        opcode = fixed ? IORING_OP_READ_FIXED : IORING_OP_READ;
    io->file.direct = try_direct && can_be_direct(end, offset, length, data);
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
    bool may_use_cache = io->kind == IO_READ || !must_be_direct(io->end);

    if (cqe->res == -EINVAL && io->file.direct && may_use_cache) {
        submit_transfer(io, false);
    } else if (cqe->res == 0) {
        if (end_can(io->end, END_GROWS))
            io->end->confirmed_size = MIN(io->end->confirmed_size, io->offset + io->file.moved);
        io_finish(io, IO_PAST_END);
    } else if (cqe->res < 0) {
        io_finish(io, cqe->res);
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

static void run_call(struct work *work)
{
    struct io *io = container_of(work, struct io, blocking.work);

    io->status = io->blocking.call(io);
}

static void blocking_done(struct work *work)
{
    struct io *io = container_of(work, struct io, blocking.work);

    if (io->kind == IO_CONFIRM && io->status == 0)
        io->end->confirmed_size = io->length;
    io_finish(io, io->status);
}

void descriptor_call(struct io *io, int (*call)(struct io *io))
{
    io->blocking.work = (struct work){.run = run_call, .done = blocking_done};
    io->blocking.call = call;
    loop_offload(io->end->engine->loop, &io->blocking.work);
}

/* The size comes back in `length`. */
static int measure(struct io *io)
{
    off_t size = lseek(io->end->fd, 0, SEEK_END);

    io->length = (uint64_t)size;
    return size < 0 ? -errno : 0;
}

void descriptor_start(struct io *io)
{
    struct end *end = io->end;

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
    default:
        assert(io->kind == IO_CONFIRM);
        descriptor_call(io, measure);
    }
}

enum status_class descriptor_classify(enum io_kind kind, int status)
{
    if (status == -EINTR || status == -EAGAIN)
        return STATUS_CLASS_TRANSIENT;
    return kind == IO_OFFLOAD ? STATUS_CLASS_DECLINED : STATUS_CLASS_FATAL;
}

struct status_text descriptor_describe(int status)
{
    struct status_text words;
    const char *text = strerror(-status);

    if (status == IO_PAST_END)
        text = "it ends before that";
    else if (status == -EBADE) /* how Linux passes on a Reservation Conflict */
        text = "another host has reserved the disk";
    snprintf(words.text, sizeof(words.text), "%s", text);
    return words;
}

bool descriptor_adapt(struct end *end, enum io_kind kind, int status)
{
    /* EBUSY means that Linux could not drop someone else's pages from a block device's cache. */
    bool refused =
        kind == IO_ZERO && (status == -EOPNOTSUPP || status == -EINVAL || status == -EBUSY);

    end->cannot_zero |= refused;
    return refused;
}
