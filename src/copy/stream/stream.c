#include "stream.h"

#include "../descriptor.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static bool stream_matches(const struct end_request *request, const struct stat *status)
{
    return request->may_stream && S_ISFIFO(status->st_mode);
}

/* The caller could make their descriptor block again, so we open the pipe anew. */
static int stop_blocking(struct end *end, struct error *error)
{
    char path[32];

    snprintf(path, sizeof(path), "/proc/self/fd/%d", end->fd);

    int own = open(path, (end->destination ? O_WRONLY : O_RDONLY) | O_NONBLOCK | O_CLOEXEC);
    if (own < 0)
        return error_set(error, EINVAL, "cannot open the pipe %s: %s", end->name,
                         errno == ENXIO ? "it has no reader" : strerror(errno));
    close(end->fd);
    end->fd = own;
    return 0;
}

static int stream_open(struct end *end, const struct stat *status, struct error *error)
{
    int flags = fcntl(end->fd, F_GETFL), wrong_mode = end->destination ? O_RDONLY : O_WRONLY;

    if (flags < 0 || (flags & O_PATH) || (flags & O_ACCMODE) == wrong_mode)
        return error_set(error, EINVAL, "%s is not open for %s", end->name,
                         end->destination ? "writing" : "reading");
    end->kind = END_FILE;
    end->capabilities = END_STREAM | (end->destination ? END_GROWS : END_HAS_TAIL);
    end->device = xstrdup("streams");
    end->identity = xasprintf("stream %s inode %ju", end->destination ? "to" : "from",
                              (uintmax_t)status->st_ino);
    end->format.block_size = 1;
    return stop_blocking(end, error);
}

static void wake_copy(void *context)
{
    struct stream_end *stream = context;

    if (stream->wake)
        loop_defer(stream->end.engine->loop, stream->wake);
}

void stream_start(struct stream_end *stream, const struct copy_spec *spec)
{
    if (stream->pump)
        return;
    stream->pump = pump_create(&(struct pump_setup){.loop = stream->end.engine->loop,
                                                    .fd = stream->end.fd,
                                                    .outward = stream->end.destination,
                                                    .is_framed = spec->stream == STREAM_FRAMED,
                                                    .limit = spec->ranges->total,
                                                    .is_exact = !spec->to_end,
                                                    .progressed = wake_copy,
                                                    .context = stream});
    stream->start_error = stream->pump ? 0 : errno;
}

/* The pump must be gone before the descriptor is closed. */
static void stream_settle(struct end *end, struct confirmation *settled)
{
    struct stream_end *stream = stream_of(end);

    if (stream->pump)
        pump_destroy(stream->pump);
    stream->pump = NULL;
    settled->done(settled, 0);
}

static bool stream_access(struct end *end, uint64_t port_id, struct access *out)
{
    descriptor_access(end, port_id, out);
    out->max_zero = 0;
    return true;
}

static int stream_check(const struct end *end, uint64_t needed, struct error *error)
{
    const struct stream_end *stream = container_of(end, struct stream_end, end);

    (void)needed;
    if (stream->start_error)
        return error_set(error, EIO, "cannot use %s: %s", end->name, strerror(stream->start_error));
    if (!stream->pump)
        return 0;

    struct pump_status status = pump_status(stream->pump);
    return status.state == PUMP_FAILED ? error_set(error, EIO, "%s %s", end->name, status.cause)
                                       : 0;
}

static void stream_start_io(struct io *io)
{
    struct stream_end *stream = stream_of(io->end);
    int status = 0;

    if (io->kind == IO_FLUSH) {
        stream->flush = io;
        stream->flush_to = stream->written;
        wake_copy(stream);
        return;
    }
    if (io->kind == IO_WRITE)
        pump_put(stream->pump, io->offset, io->data, io->length);
    else if (io->kind == IO_READ && io->end->destination)
        status = -EOPNOTSUPP;
    else if (io->kind == IO_READ && !pump_get(stream->pump, io->offset, io->data, io->length))
        status = -ESPIPE;
    io_finish_soon(io, status);
}

static struct status_text stream_describe(int status)
{
    if (status == -ESPIPE)
        return (struct status_text){
            "a setback needs those bytes again, but a stream cannot go back; run the copy again"};
    if (status == -EOPNOTSUPP)
        return (struct status_text){"what was written to a stream cannot be read back"};
    return descriptor_describe(status);
}

const struct end_ops stream_ops = {
    .size = sizeof(struct stream_end),
    .matches = stream_matches,
    .open = stream_open,
    .settle = stream_settle,
    .access = stream_access,
    .check = stream_check,
    .start = stream_start_io,
    .classify = descriptor_classify,
    .describe = stream_describe,
    .adapt = descriptor_adapt,
};
