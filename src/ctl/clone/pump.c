#include "pump.h"

#include "reachd/base/units.h"
#include "reachd/copy/stream.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define DRAIN_CHUNK (64 * KIB)

static bool send_frame(const struct pump *pump, uint64_t kind, uint64_t length, const void *data)
{
    struct stream_frame frame = {htole64(kind), htole64(length)};
    int stop = pump->flow->stop;

    return (!length && kind != FRAME_END) || (flow_write(stop, pump->to, &frame, sizeof(frame)) &&
                                              (!data || flow_write(stop, pump->to, data, length)));
}

/* The bytes wait in the flow's pipe, and move to the daemon's without being copied. */
static bool send_waiting(const struct pump *pump, size_t length)
{
    if (!send_frame(pump, FRAME_DATA, length, NULL))
        return false;
    while (length) {
        ssize_t moved = splice(pump->flow->fd, NULL, pump->to, NULL, length, SPLICE_F_NONBLOCK);

        if (moved <= 0 &&
            (moved == 0 || errno != EAGAIN || !flow_await(pump->flow->stop, pump->to, POLLOUT)))
            return false;
        length -= (size_t)MAX(moved, 0);
    }
    return true;
}

static bool send_head(struct pump *pump)
{
    const struct flow *flow = pump->flow;
    uint64_t length = MIN(flow->head_size, pump->terms.limit), held = MIN(pump->terms.held, length);

    pump->total = flow->head_size;
    return send_frame(pump, FRAME_HOLE, held, NULL) &&
           send_frame(pump, FRAME_DATA, length - held, flow->head + held);
}

/* What is dropped is still read, since only its end shows that the file is sound. */
static bool send_rest(struct pump *pump)
{
    const struct flow *flow = pump->flow;
    uint64_t limit = pump->terms.limit;
    uint8_t dropped[DRAIN_CHUNK];

    while (pump->total <= limit || pump->terms.may_drop) {
        int waiting = 0;

        if (!flow_await(flow->stop, flow->fd, POLLIN) || ioctl(flow->fd, FIONREAD, &waiting) < 0)
            return false;
        if (!waiting)
            break;

        ssize_t length = pump->total < limit ? (ssize_t)MIN((uint64_t)waiting, limit - pump->total)
                                             : read(flow->fd, dropped, sizeof(dropped));
        if (length <= 0 || (pump->total < limit && !send_waiting(pump, (size_t)length)))
            return false;
        pump->total += (uint64_t)length;
    }
    return true;
}

static int judge(const struct pump *pump, struct error *error)
{
    const struct pump_terms *terms = &pump->terms;

    if (pump->total > terms->limit && !terms->may_drop)
        return error_set(error, EINVAL, "it is larger than the destination, which has %s",
                         size_text(terms->limit).text);
    if (flow_finish(pump->flow, error) < 0)
        return -EIO;
    if (pump->total < terms->needed)
        return error_set(error, EINVAL, "it is cut short: it describes %s, but has only %s",
                         size_text(terms->needed).text, size_text(pump->total).text);
    return 0;
}

static void conclude(const struct pump *pump)
{
    uint64_t sent = MIN(pump->total, pump->terms.limit), padded = align_up(sent, pump->terms.grain);
    struct error error;

    if (judge(pump, &error) < 0) {
        error_format(&error, EIO, "cannot clone %.100s: %s", pump->name, error.message);
        send_frame(pump, FRAME_ERROR, strnlen(error.message, STREAM_MAX_ERROR), error.message);
    } else if (send_frame(pump, FRAME_HOLE, padded - sent, NULL)) {
        send_frame(pump, FRAME_END, padded, NULL);
    }
}

static void *run_pump(void *data)
{
    struct pump *pump = data;

    if (send_head(pump) && send_rest(pump))
        conclude(pump);
    close(pump->to);
    return NULL;
}

int pump_start(struct pump *pump, int to, struct error *error)
{
    pump->to = to;

    int result = flow_start_thread(&pump->thread, run_pump, pump, error);
    pump->running = result == 0;
    if (result < 0)
        close(to);
    return result;
}

void pump_stop(struct pump *pump)
{
    if (!pump->running)
        return;
    flow_stop(pump->flow);
    pthread_join(pump->thread, NULL);
    pump->running = false;
}
