/* Accepts connections, and learns from the kernel who made them. */
#include "server.h"

#include "reachd/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define ACCEPTS_PER_TURN 16
#define ACCEPT_PAUSE_SECONDS 0.5

static int read_caller(int fd, struct caller *caller, struct error *error)
{
    struct ucred credentials;
    socklen_t size = sizeof(credentials), groups_size = 0;

    /* With no room, the second call reports how much the groups need. */
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0 ||
        (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &groups_size) < 0 && errno != ERANGE))
        return error_set(error, EACCES, "cannot tell who is calling: %s", strerror(errno));

    caller->uid = credentials.uid;
    caller->group_count = 1 + groups_size / sizeof(gid_t);
    caller->groups = xcalloc(caller->group_count, sizeof(gid_t));
    caller->groups[0] = credentials.gid;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, caller->groups + 1, &groups_size) < 0)
        return error_set(error, EACCES, "cannot tell the caller's groups: %s", strerror(errno));
    return 0;
}

static int check_room(struct server *server, uid_t uid, struct error *error)
{
    if (server->is_private && uid != geteuid())
        return error_set(error, EACCES, "this daemon is private to another user's command");
    if (account_get(server, uid)->connection_count >= server->limits.connections)
        return error_set(error, EDQUOT, "one user may have at most %zu connections",
                         server->limits.connections);
    if (server->connection_count >= server->limits.all_connections && uid != 0 && uid != geteuid())
        return error_set(error, EDQUOT, "the daemon has its limit of %zu connections",
                         server->limits.all_connections);
    return 0;
}

/* The client finds the error as the reply to its first call. */
static void turn_away(struct account *account, int fd, const struct error *error)
{
    json_object *message = message_for_error(error);
    size_t length;
    const char *text = protocol_encode(message, &length);

    log_debug("refused a connection: %s", error->message);
    send(fd, text, length + 1, MSG_NOSIGNAL);
    json_object_put(message);
    account_hang_up(account, fd);
}

static void admit(struct server *server, int fd)
{
    struct caller caller = {.uid = (uid_t)-1};
    struct error error;

    if (read_caller(fd, &caller, &error) == 0 && check_room(server, caller.uid, &error) == 0) {
        connection_open(account_get(server, caller.uid), fd, &caller);
        return;
    }
    turn_away(account_get(server, caller.uid), fd, &error);
    caller_free(&caller);
}

static void on_connections(struct ev_loop *ev, ev_io *listener, int events)
{
    struct server *server = container_of(listener, struct server, listener);

    (void)events;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

        if (fd >= 0) {
            admit(server, fd);
            continue;
        }
        if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
            /* The listener stays readable, so trying again at once would spin. */
            log_warning("cannot accept a connection: %s", strerror(errno));
            ev_io_stop(ev, listener);
            ev_timer_again(ev, &server->accept_pause);
        }
        return;
    }
}

static void on_pause_over(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)events;
    ev_timer_stop(ev, timer);
    ev_io_start(ev, &container_of(timer, struct server, accept_pause)->listener);
}

static void sweep(struct deferred *deferred)
{
    struct server *server = container_of(deferred, struct server, sweep);

    for (struct account *account = TAILQ_FIRST(&server->accounts), *next; account; account = next) {
        next = TAILQ_NEXT(account, entry);
        account_sweep(account);
    }
    if (server->closed && TAILQ_EMPTY(&server->accounts)) {
        server->closed(server->closed_context);
        free(server);
    }
}

struct server *server_open(struct loop *loop, int listener, const struct server_limits *limits,
                           call_handler *handle, void *context)
{
    struct server *server = xcalloc(1, sizeof(*server));

    *server = (struct server){
        .loop = loop, .limits = *limits, .handle = handle, .context = context, .sweep.run = sweep};
    TAILQ_INIT(&server->accounts);
    fcntl(listener, F_SETFL, O_NONBLOCK);
    ev_io_init(&server->listener, on_connections, listener, EV_READ);
    ev_timer_init(&server->accept_pause, on_pause_over, 0, ACCEPT_PAUSE_SECONDS);
    ev_io_start(loop_ev(loop), &server->listener);
    return server;
}

void server_keep_private(struct server *server)
{
    server->is_private = true;
}

void server_stop_listening(struct server *server)
{
    if (server->listener.fd < 0)
        return;
    ev_io_stop(loop_ev(server->loop), &server->listener);
    ev_timer_stop(loop_ev(server->loop), &server->accept_pause);
    close(server->listener.fd);
    ev_io_set(&server->listener, -1, EV_READ);
}

void server_close(struct server *server, void (*closed)(void *context), void *context)
{
    struct account *account;
    struct connection *connection;

    server_stop_listening(server);
    server->closed = closed;
    server->closed_context = context;
    TAILQ_FOREACH(account, &server->accounts, entry) {
        TAILQ_FOREACH(connection, &account->connections, entry)
            connection_close(connection);
    }
    loop_defer(server->loop, &server->sweep);
}
