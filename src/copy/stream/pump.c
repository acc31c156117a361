#include "pump.h"

#include "reachd/base/digest.h"
#include "reachd/copy/stream.h"

#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <isa-l/crc64.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

struct pump {
    struct pump_setup setup;
    uint8_t *window; /* position N is at N % PUMP_WINDOW */
    pthread_t thread;
    int stop_fd;
    ev_async progressed;

    pthread_mutex_t lock; /* for the next five. The thread alone changes `status`. */
    pthread_cond_t advanced;
    struct pump_status status;
    uint64_t position; /* the engine's */
    uint64_t filling;  /* the end of the bytes that the thread may be putting into the window */
    bool stopping;

    /* The thread's own. */
    uint64_t digest, digested;
    struct error error;
};

static uint64_t checksum(const uint8_t *data, uint64_t length)
{
#if defined(__x86_64__) || defined(__i386__)
    /* ISA-L can choose code with PCLMULQDQ on a processor that lacks that instruction. */
    if (!__builtin_cpu_supports("pclmul"))
        return crc64_ecma_refl_base(0, data, length);
#endif
    return crc64_ecma_refl(0, data, length);
}

uint64_t stream_digest(uint64_t position, const uint8_t *data, uint64_t length)
{
    uint64_t sum = 0;

    for (uint64_t at = 0; at < length; at += DIGEST_BLOCK)
        sum += digest_number(digest_number(0, position + at),
                             checksum(data + at, MIN(DIGEST_BLOCK, length - at)));
    return sum;
}

/* The part of `length` bytes from `position` that lies in one piece in the window. */
static uint64_t unbroken(uint64_t position, uint64_t length)
{
    return MIN(length, PUMP_WINDOW - position % PUMP_WINDOW);
}

static uint8_t *place_of(const struct pump *pump, uint64_t position)
{
    return pump->window + position % PUMP_WINDOW;
}

/* Waits until it can move some bytes. Returns how many, 0 at the end of the file, or an error. */
static ssize_t transfer(struct pump *pump, void *data, size_t size)
{
    int fd = pump->setup.fd;
    struct pollfd waits[] = {{.fd = fd, .events = pump->setup.outward ? POLLOUT : POLLIN},
                             {.fd = pump->stop_fd, .events = POLLIN}};
    ssize_t moved;

    while ((moved = pump->setup.outward ? write(fd, data, size) : read(fd, data, size)) < 0) {
        if (errno == EPIPE)
            return error_set(&pump->error, EIO, "was closed by its reader");
        if (errno != EAGAIN && errno != EINTR)
            return error_set(&pump->error, EIO, "failed: %s", strerror(errno));
        if (poll(waits, ARRAY_SIZE(waits), -1) > 0 && waits[1].revents)
            return -ECANCELED;
    }
    return moved;
}

/* Waits for the engine. Returns how many bytes may be moved in one piece, or 0 to stop. */
static uint64_t await_room(struct pump *pump, uint64_t wanted)
{
    uint64_t moved = pump->status.moved, lead = pump->setup.outward ? 0 : PUMP_WINDOW, room = 0;

    pthread_mutex_lock(&pump->lock);
    while (!pump->stopping && pump->position + lead <= moved)
        pthread_cond_wait(&pump->advanced, &pump->lock);
    if (!pump->stopping)
        room = unbroken(moved, MIN(MIN(wanted, MIB), pump->position + lead - moved));
    pump->filling = moved + room;
    pthread_mutex_unlock(&pump->lock);
    return room;
}

static void count_moved(struct pump *pump, uint64_t bytes)
{
    uint64_t before = pump->status.moved, after = before + bytes;

    pthread_mutex_lock(&pump->lock);
    pump->status.moved = after;
    pthread_mutex_unlock(&pump->lock);
    /* The engine takes a batch once a byte has come after it. */
    if (pump->setup.outward || align_up(before, PUMP_BATCH) < after)
        ev_async_send(loop_ev(pump->setup.loop), &pump->progressed);
}

static int send_all(struct pump *pump)
{
    for (uint64_t room; (room = await_room(pump, UINT64_MAX));) {
        ssize_t sent = transfer(pump, place_of(pump, pump->status.moved), room);

        if (sent < 0)
            return (int)sent;
        count_moved(pump, (uint64_t)sent);
    }
    return -ECANCELED;
}

static void digest_up_to(struct pump *pump, uint64_t end)
{
    pump->digest +=
        stream_digest(pump->digested, place_of(pump, pump->digested), end - pump->digested);
    pump->digested = end;
}

/* Takes in `length` bytes, or as many zeroes. Returns 1 if the file ends first. */
static int receive(struct pump *pump, uint64_t length, bool is_hole)
{
    while (length) {
        uint64_t room = await_room(pump, length);
        uint8_t *place = place_of(pump, pump->status.moved);

        if (!room)
            return -ECANCELED;

        ssize_t received = is_hole ? (ssize_t)room : transfer(pump, place, room);
        if (received <= 0)
            return received < 0 ? (int)received : 1;
        if (is_hole)
            memset(place, 0, room);
        digest_up_to(pump, align_down(pump->status.moved + (uint64_t)received, DIGEST_BLOCK));
        count_moved(pump, (uint64_t)received);
        length -= (uint64_t)received;
    }
    return 0;
}

/* Likewise, for bytes that are not part of the data. */
static int receive_beside(struct pump *pump, void *data, size_t size)
{
    for (size_t at = 0; at < size;) {
        ssize_t received = transfer(pump, (uint8_t *)data + at, size - at);

        if (received <= 0)
            return received < 0 ? (int)received : 1;
        at += (size_t)received;
    }
    return 0;
}

static int refuse_excess(struct pump *pump)
{
    return error_set(&pump->error, EINVAL, "holds more than the %" PRIu64 " bytes %s",
                     pump->setup.limit,
                     pump->setup.is_exact ? "that were asked for" : "that fit the destination");
}

static int receive_plain(struct pump *pump)
{
    uint8_t excess;
    int result = receive(pump, pump->setup.limit, false);

    if (result == 0 && !pump->setup.is_exact && (result = receive_beside(pump, &excess, 1)) == 0)
        return refuse_excess(pump);
    return MIN(result, 0);
}

static int receive_cause(struct pump *pump, uint64_t length)
{
    char text[STREAM_MAX_ERROR + 1] = "";

    receive_beside(pump, text, MIN(length, STREAM_MAX_ERROR));
    return error_set(&pump->error, EIO, "is incomplete: %s", text);
}

/* An empty frame is illegal, since a run of them could keep the thread from stopping. */
static int receive_frames(struct pump *pump)
{
    struct stream_frame frame;
    int result;

    while ((result = receive_beside(pump, &frame, sizeof(frame))) == 0) {
        uint64_t kind = le64toh(frame.kind), length = le64toh(frame.length);

        if (kind == FRAME_END && length == pump->status.moved)
            return 0;
        if (kind == FRAME_ERROR)
            return receive_cause(pump, length);
        if ((kind != FRAME_DATA && kind != FRAME_HOLE) || !length)
            return error_set(&pump->error, EINVAL, "has a malformed frame after %" PRIu64 " bytes",
                             pump->status.moved);
        if (length > pump->setup.limit - pump->status.moved)
            return refuse_excess(pump);
        if ((result = receive(pump, length, kind == FRAME_HOLE)))
            break;
    }
    if (result < 0)
        return result;
    return error_set(&pump->error, EIO,
                     "was cut short: its writer left after %" PRIu64 " bytes, before the end",
                     pump->status.moved);
}

static int receive_all(struct pump *pump)
{
    int result = pump->setup.is_framed ? receive_frames(pump) : receive_plain(pump);
    uint64_t length = pump->status.moved;

    if (result < 0)
        return result;
    if (!length)
        return error_set(&pump->error, EINVAL, "is empty, so there is nothing to copy");
    if (pump->setup.is_exact && length < pump->setup.limit)
        return error_set(&pump->error, EINVAL,
                         "ended after %" PRIu64 " of the %" PRIu64 " bytes that were asked for",
                         length, pump->setup.limit);
    digest_up_to(pump, length);
    return 0;
}

static void *run_thread(void *argument)
{
    struct pump *pump = argument;
    int result = pump->setup.outward ? send_all(pump) : receive_all(pump);

    pthread_mutex_lock(&pump->lock);
    pump->status.state = result < 0 ? PUMP_FAILED : PUMP_ENDED;
    pump->status.digest = pump->digest;
    pump->status.cause = pump->error.message;
    pump->filling = pump->status.moved;
    pthread_mutex_unlock(&pump->lock);
    ev_async_send(loop_ev(pump->setup.loop), &pump->progressed);
    return NULL;
}

static void on_progress(struct ev_loop *ev, ev_async *watcher, int events)
{
    const struct pump *pump = container_of(watcher, struct pump, progressed);

    (void)ev, (void)events;
    pump->setup.progressed(pump->setup.context);
}

static void pump_free(struct pump *pump)
{
    ev_async_stop(loop_ev(pump->setup.loop), &pump->progressed);
    if (pump->window != MAP_FAILED)
        munmap(pump->window, PUMP_WINDOW);
    if (pump->stop_fd >= 0)
        close(pump->stop_fd);
    free(pump);
}

/* Signals are for the loop's thread. */
static int create_thread(struct pump *pump)
{
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);

    int code = pthread_create(&pump->thread, NULL, run_thread, pump);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return code;
}

struct pump *pump_create(const struct pump_setup *setup)
{
    struct pump *pump = xcalloc(1, sizeof(*pump));

    *pump = (struct pump){
        .setup = *setup,
        .window =
            mmap(NULL, PUMP_WINDOW, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
        .stop_fd = eventfd(0, EFD_CLOEXEC),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .advanced = PTHREAD_COND_INITIALIZER,
    };

    int code = pump->window == MAP_FAILED || pump->stop_fd < 0 ? errno : 0;

    ev_async_init(&pump->progressed, on_progress);
    ev_async_start(loop_ev(setup->loop), &pump->progressed);
    if (!code)
        code = create_thread(pump);
    if (!code)
        return pump;
    pump_free(pump);
    errno = code;
    return NULL;
}

/* The thread makes no call that blocks for longer than we let it, so joining it is quick. */
void pump_destroy(struct pump *pump)
{
    pthread_mutex_lock(&pump->lock);
    pump->stopping = true;
    pthread_cond_signal(&pump->advanced);
    pthread_mutex_unlock(&pump->lock);
    eventfd_write(pump->stop_fd, 1);
    pthread_join(pump->thread, NULL);
    pump_free(pump);
}

struct pump_status pump_status(struct pump *pump)
{
    pthread_mutex_lock(&pump->lock);

    struct pump_status status = pump->status;

    pthread_mutex_unlock(&pump->lock);
    return status;
}

void pump_advance(struct pump *pump, uint64_t position)
{
    if (position == pump->position || (pump->setup.outward && position < pump->position))
        return;
    pthread_mutex_lock(&pump->lock);
    pump->position = position;
    pthread_cond_signal(&pump->advanced);
    pthread_mutex_unlock(&pump->lock);
}

bool pump_get(struct pump *pump, uint64_t position, uint8_t *data, uint64_t length)
{
    uint64_t first = unbroken(position, length);

    pthread_mutex_lock(&pump->lock);

    bool is_there =
        position + PUMP_WINDOW >= pump->filling && position + length <= pump->status.moved;

    if (is_there) {
        memcpy(data, place_of(pump, position), first);
        memcpy(data + first, pump->window, length - first);
    }
    pthread_mutex_unlock(&pump->lock);
    return is_there;
}

void pump_put(struct pump *pump, uint64_t position, const uint8_t *data, uint64_t length)
{
    uint64_t known = pump->position > position ? MIN(pump->position - position, length) : 0;
    uint64_t first = unbroken(position + known, length - known);

    memcpy(place_of(pump, position + known), data + known, first);
    memcpy(pump->window, data + known + first, length - known - first);
}
