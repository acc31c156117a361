#include "feed.h"

#include "reachd/copy/stream.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

#define PIPE_BYTES MIB /* the most that Linux gives an ordinary user by default */

int feed_pipe(int ends[2], struct error *error)
{
    if (pipe2(ends, O_CLOEXEC) < 0)
        return error_set(error, EIO, "cannot make a pipe: %s", strerror(errno));
    fcntl(ends[0], F_SETPIPE_SZ, (int)PIPE_BYTES);
    return 0;
}

int write_fully(int fd, const void *data, size_t length)
{
    for (size_t at = 0; at < length;) {
        ssize_t written = write(fd, (const char *)data + at, length - at);

        if (written >= 0)
            at += (size_t)written;
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            return -errno;
    }
    return 0;
}

static int write_frame(struct feed *feed, enum frame_kind kind, uint64_t length, const void *body)
{
    struct stream_frame frame = {htole64(kind), htole64(length)};
    int result = write_fully(feed->fd, &frame, sizeof(frame));

    return result < 0 || !body ? result : write_fully(feed->fd, body, length);
}

int feed_data(struct feed *feed, const void *data, size_t length)
{
    feed->length += length;
    return length ? write_frame(feed, FRAME_DATA, length, data) : 0;
}

int feed_hole(struct feed *feed, uint64_t length)
{
    feed->length += length;
    return length ? write_frame(feed, FRAME_HOLE, length, NULL) : 0;
}

int feed_end(struct feed *feed)
{
    return write_frame(feed, FRAME_END, feed->length, NULL);
}

int feed_error(struct feed *feed, const char *cause)
{
    return write_frame(feed, FRAME_ERROR, strnlen(cause, STREAM_MAX_ERROR), cause);
}
