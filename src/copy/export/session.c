#include "session.h"

#include "reachd/base/library.h"

#include <fcntl.h>
#include <libnbd.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#define GREETING_SECONDS 10
#define SILENCE_SECONDS 60.0
#define MOST_MAPPED GIB

/* clang-format off */
#define FUNCTIONS(F)                                                                          \
    F(nbd_create) F(nbd_close) F(nbd_get_error) F(nbd_add_meta_context)                       \
    F(nbd_aio_connect_socket) F(nbd_aio_is_connecting)            \
    F(nbd_aio_is_ready) F(nbd_poll) F(nbd_get_size)   \
    F(nbd_is_read_only) F(nbd_can_zero) F(nbd_can_flush) F(nbd_can_meta_context)              \
    F(nbd_aio_pread) F(nbd_aio_pwrite) F(nbd_aio_zero) F(nbd_aio_flush) F(nbd_aio_block_status) \
    F(nbd_aio_get_direction) F(nbd_aio_notify_read) F(nbd_aio_notify_write)
/* clang-format on */

/* It brings a TLS and an XML library with it, which a daemon that sees no export does without. */
static struct {
    FUNCTIONS(LIBRARY_POINTER)
} lib;
static struct library library = {"libnbd.so.0", "libnbd0", LIBRARY_NAMES(FUNCTIONS), &lib, false};

struct session {
    struct nbd_handle *handle; /* the thread's, while that runs */
    int socket;                /* libnbd has a duplicate, which it closes on an error */
    int wakeup;                /* an eventfd, for the thread */
    pthread_t thread;

    pthread_mutex_t lock; /* guards these three */
    struct io_list waiting, finished;
    bool closing;

    struct ev_loop *ev; /* NULL until the thread runs */
    ev_async news;
    ev_timer silence;
    size_t in_flight;
    bool timed_out;
};

struct command {
    struct session *session;
    struct io *io;
};

static int on_reply(void *data, int *error)
{
    ((struct command *)data)->io->status = -*error;
    return 1;
}

/* libnbd calls this once for each command, also for one that it has refused. */
static void on_retired(void *data)
{
    struct command *command = data;
    struct session *session = command->session;

    pthread_mutex_lock(&session->lock);
    TAILQ_INSERT_TAIL(&session->finished, command->io, entry);
    pthread_mutex_unlock(&session->lock);
    ev_async_send(session->ev, &session->news);
    free(command);
}

/* `entries` has a length and flags for each extent, the first at the offset that was asked for. */
static int on_extents(void *data, const char *context, uint64_t offset, uint32_t *entries,
                      size_t count, int *error)
{
    struct io *io = data;
    struct extent_map *map = io->map;
    uint64_t limit = io->offset + io->length;

    (void)context, (void)offset, (void)error;
    map->start = map->end = io->offset;
    map->count = 0;
    for (size_t i = 0; i + 1 < count && map->end < limit; i += 2) {
        struct extent next = {map->end, MIN(map->end + entries[i], limit)};
        bool is_data = !(entries[i + 1] & LIBNBD_STATE_ZERO);

        if (is_data && map->count && map->extents[map->count - 1].end == next.start)
            map->extents[map->count - 1].end = next.end;
        else if (is_data && map->count == ARRAY_SIZE(map->extents))
            break;
        else if (is_data)
            map->extents[map->count++] = next;
        map->end = next.end;
    }
    return 0;
}

static void issue(struct session *session, struct io *io)
{
    struct command *command = xcalloc(1, sizeof(*command));
    nbd_completion_callback done = {on_reply, command, on_retired};
    struct nbd_handle *handle = session->handle;

    *command = (struct command){session, io};
    io->status = -ENOTCONN;
    if (io->kind == IO_READ)
        lib.nbd_aio_pread(handle, io->data, io->length, io->offset, done, 0);
    else if (io->kind == IO_WRITE)
        lib.nbd_aio_pwrite(handle, io->data, io->length, io->offset, done, 0);
    else if (io->kind == IO_ZERO)
        lib.nbd_aio_zero(handle, io->length, io->offset, done, 0);
    else if (io->kind == IO_FLUSH)
        lib.nbd_aio_flush(handle, done, 0);
    else
        lib.nbd_aio_block_status(handle, MIN(io->length, MOST_MAPPED), io->offset,
                                 (nbd_extent_callback){on_extents, io, NULL}, done, 0);
}

/* False once the session is closing. */
static bool issue_waiting(struct session *session)
{
    struct io_list taken = TAILQ_HEAD_INITIALIZER(taken);

    pthread_mutex_lock(&session->lock);
    TAILQ_CONCAT(&taken, &session->waiting, entry);
    bool closing = session->closing;
    pthread_mutex_unlock(&session->lock);

    for (struct io *io; (io = TAILQ_FIRST(&taken));) {
        TAILQ_REMOVE(&taken, io, entry);
        issue(session, io);
    }
    return !closing;
}

static void await_events(struct session *session)
{
    struct nbd_handle *handle = session->handle;
    unsigned direction = lib.nbd_aio_get_direction(handle);
    struct pollfd fds[] = {
        {session->wakeup, POLLIN, 0},
        {direction ? session->socket : -1,
         (short)((direction & LIBNBD_AIO_DIRECTION_READ ? POLLIN : 0) |
                 (direction & LIBNBD_AIO_DIRECTION_WRITE ? POLLOUT : 0)),
         0},
    };
    eventfd_t count;

    poll(fds, ARRAY_SIZE(fds), -1);
    if (fds[0].revents)
        eventfd_read(session->wakeup, &count);
    if ((direction & LIBNBD_AIO_DIRECTION_READ) && (fds[1].revents & ~POLLOUT))
        lib.nbd_aio_notify_read(handle);
    else if (fds[1].revents)
        lib.nbd_aio_notify_write(handle);
}

static void *run_thread(void *data)
{
    while (issue_waiting(data))
        await_events(data);
    return NULL;
}

static void on_news(struct ev_loop *ev, ev_async *news, int events)
{
    struct session *session = container_of(news, struct session, news);
    struct io_list taken = TAILQ_HEAD_INITIALIZER(taken);

    (void)events;
    pthread_mutex_lock(&session->lock);
    TAILQ_CONCAT(&taken, &session->finished, entry);
    pthread_mutex_unlock(&session->lock);

    for (struct io *io; (io = TAILQ_FIRST(&taken));) {
        TAILQ_REMOVE(&taken, io, entry);
        if (--session->in_flight)
            ev_timer_again(ev, &session->silence);
        else
            ev_timer_stop(ev, &session->silence);
        if (io->kind == IO_MAP && io->status == 0 && io->map->end <= io->offset)
            io->status = -EPROTO;
        io_finish(io, io->status != 0 && session->timed_out ? -ETIMEDOUT : io->status);
    }
}

/* A server that hangs would otherwise keep the job from ending, and its buffers with it. */
static void on_silence(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct session *session = container_of(timer, struct session, silence);

    (void)ev, (void)events;
    session->timed_out = true;
    shutdown(session->socket, SHUT_RDWR);
}

void session_start(struct session *session, struct io *io)
{
    if (session->in_flight++ == 0)
        ev_timer_again(session->ev, &session->silence);
    pthread_mutex_lock(&session->lock);
    bool was_idle = TAILQ_EMPTY(&session->waiting);
    TAILQ_INSERT_TAIL(&session->waiting, io, entry);
    pthread_mutex_unlock(&session->lock);
    if (was_idle)
        eventfd_write(session->wakeup, 1);
}

static int greet(struct session *session, struct error *error)
{
    struct nbd_handle *handle = session->handle;
    struct timeval limit = {.tv_sec = GREETING_SECONDS};
    double deadline = monotonic_now() + GREETING_SECONDS;
    int own = fcntl(session->socket, F_DUPFD_CLOEXEC, 0), result = own;

    setsockopt(session->socket, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit));
    lib.nbd_add_meta_context(handle, LIBNBD_CONTEXT_BASE_ALLOCATION);
    if (result >= 0)
        result = lib.nbd_aio_connect_socket(handle, own);
    while (result >= 0 && lib.nbd_aio_is_connecting(handle) && monotonic_now() < deadline)
        result = lib.nbd_poll(handle, 1000);
    if (lib.nbd_aio_is_ready(handle))
        return 0;
    return error_set(error, EIO, "no NBD server answers on its socket: %s",
                     (result < 0 ? lib.nbd_get_error() : NULL) ?: "the greeting took too long");
}

int session_open(int fd, struct session **out, struct session_facts *facts, struct error *error)
{
    int result = library_load(&library, error);

    if (result < 0)
        return result;

    struct session *session = *out = xcalloc(1, sizeof(*session));
    *session = (struct session){.handle = lib.nbd_create(),
                                .socket = fcntl(fd, F_DUPFD_CLOEXEC, 0),
                                .wakeup = eventfd(0, EFD_CLOEXEC),
                                .lock = PTHREAD_MUTEX_INITIALIZER};
    TAILQ_INIT(&session->waiting);
    TAILQ_INIT(&session->finished);
    if (!session->handle || session->wakeup < 0 || session->socket < 0)
        return error_set(error, EIO, "cannot set up an NBD connection: %s", strerror(errno));
    result = greet(session, error);
    if (result < 0)
        return result;
    *facts = (struct session_facts){
        .size = (uint64_t)MAX(lib.nbd_get_size(session->handle), 0),
        .read_only = lib.nbd_is_read_only(session->handle) != 0,
        .can_zero = lib.nbd_can_zero(session->handle) > 0,
        .can_flush = lib.nbd_can_flush(session->handle) > 0,
        .can_map = lib.nbd_can_meta_context(session->handle, LIBNBD_CONTEXT_BASE_ALLOCATION) > 0,
    };
    return 0;
}

int session_attach(struct session *session, struct loop *loop, struct error *error)
{
    sigset_t all, usual;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &usual);
    int code = pthread_create(&session->thread, NULL, run_thread, session);
    pthread_sigmask(SIG_SETMASK, &usual, NULL);
    if (code)
        return error_set(error, EDQUOT, "cannot start a thread for an export: %s", strerror(code));
    session->ev = loop_ev(loop);
    ev_async_init(&session->news, on_news);
    ev_async_start(session->ev, &session->news);
    ev_timer_init(&session->silence, on_silence, 0, SILENCE_SECONDS);
    return 0;
}

void session_close(struct session *session)
{
    if (!session)
        return;
    shutdown(session->socket, SHUT_RDWR);
    if (session->ev) {
        pthread_mutex_lock(&session->lock);
        session->closing = true;
        pthread_mutex_unlock(&session->lock);
        eventfd_write(session->wakeup, 1);
        pthread_join(session->thread, NULL);
        ev_async_stop(session->ev, &session->news);
    }
    if (session->handle)
        lib.nbd_close(session->handle);
    if (session->wakeup >= 0)
        close(session->wakeup);
    if (session->socket >= 0)
        close(session->socket);
    free(session);
}
