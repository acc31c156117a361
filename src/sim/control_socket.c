/* Both ends of the control socket. A connection carries one request and its reply. */
#include "control.h"

#include "connection.h"
#include "reach_log.h"

#include "reachd/base/config.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#define READ_SIZE (64 * KIB)

struct client {
    LIST_ENTRY(client) entry;
    struct sim *sim;
    ev_io watcher;
    struct page request;
    char *reply;
    size_t reply_size, sent;
};

struct control_socket {
    struct sim *sim;
    char *path;
    ev_io listener;
    LIST_HEAD(, client) clients;
};

static void client_close(struct client *client)
{
    ev_io_stop(client->sim->loop, &client->watcher);
    close(client->watcher.fd);
    LIST_REMOVE(client, entry);
    free(client->request.bytes);
    free(client->reply);
    free(client);
}

static void answer(struct client *client)
{
    json_object *reply = json_object_new_object();
    struct error error = {0};

    *page_extend(&client->request, 1) = '\0';
    if (control_carry_out(client->sim, (const char *)client->request.bytes, reply, &error) < 0) {
        json_object_put(reply);
        reply = json_object_new_object();
        json_object_object_add(reply, "error", json_object_new_string(error.message));
    }
    client->reply = xasprintf("%s\n", report_text(reply));
    client->reply_size = strlen(client->reply);
    json_object_put(reply);
    /* The reply goes in the loop's next turn, after any notice. */
    ev_io_stop(client->sim->loop, &client->watcher);
    ev_io_set(&client->watcher, client->watcher.fd, EV_WRITE);
    ev_io_start(client->sim->loop, &client->watcher);
}

static ssize_t receive(struct client *client)
{
    uint8_t *room = page_extend(&client->request, READ_SIZE);
    ssize_t size = read(client->watcher.fd, room, READ_SIZE);

    client->request.size -= READ_SIZE - (size_t)MAX(size, 0);
    if (size == 0 || client->request.size > CONFIG_MAX_BYTES ||
        (size > 0 && memchr(room, '\n', (size_t)size)))
        answer(client);
    return size;
}

static void on_client(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct client *client = container_of(watcher, struct client, watcher);
    ssize_t size;

    (void)loop;
    if (events & EV_READ) {
        size = receive(client);
    } else {
        size = write(watcher->fd, client->reply + client->sent, client->reply_size - client->sent);
        client->sent += (size_t)MAX(size, 0);
    }
    if (size < 0 ? errno != EAGAIN : client->reply && client->sent == client->reply_size)
        client_close(client);
}

static void on_connection(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct control_socket *control = container_of(watcher, struct control_socket, listener);
    int fd = accept4(watcher->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    struct client *client;

    (void)events;
    if (fd < 0)
        return;
    client = xcalloc(1, sizeof(*client));
    client->sim = control->sim;
    LIST_INSERT_HEAD(&control->clients, client, entry);
    ev_io_init(&client->watcher, on_client, fd, EV_READ);
    ev_io_start(loop, &client->watcher);
}

/* Returns a socket that is bound to `path` or connected to it, or a negative errno. */
static int open_socket(const char *path, bool is_server)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int fd, result;

    if (strlen(path) >= sizeof(address.sun_path))
        return -ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path) + 1);
    fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (is_server ? SOCK_NONBLOCK : 0), 0);
    if (fd < 0)
        return -errno;
    if (!is_server)
        result = connect(fd, (struct sockaddr *)&address, sizeof(address));
    else if (fchmod(fd, 0600) < 0 || bind(fd, (struct sockaddr *)&address, sizeof(address)) < 0)
        result = -1;
    else
        result = listen(fd, SOMAXCONN);
    if (result == 0)
        return fd;
    result = -errno;
    close(fd);
    return result;
}

/* A simulator that was killed leaves its socket behind. */
static void remove_if_stale(const char *path)
{
    struct stat file;
    int fd;

    if (lstat(path, &file) < 0 || !S_ISSOCK(file.st_mode))
        return;
    fd = open_socket(path, false);
    if (fd >= 0)
        close(fd);
    else if (fd == -ECONNREFUSED)
        unlink(path);
}

int control_socket_open(struct sim *sim, const char *path, struct control_socket **out,
                        struct error *error)
{
    struct control_socket *control;
    int fd;

    remove_if_stale(path);
    fd = open_socket(path, true);
    if (fd < 0)
        return error_set(error, -fd, "cannot listen on %s: %s", path, strerror(-fd));
    control = xcalloc(1, sizeof(*control));
    control->sim = sim;
    control->path = xstrdup(path);
    ev_io_init(&control->listener, on_connection, fd, EV_READ);
    ev_io_start(sim->loop, &control->listener);
    *out = control;
    return 0;
}

void control_socket_close(struct control_socket *control)
{
    if (!control)
        return;
    while (!LIST_EMPTY(&control->clients))
        client_close(LIST_FIRST(&control->clients));
    ev_io_stop(control->sim->loop, &control->listener);
    close(control->listener.fd);
    unlink(control->path);
    free(control->path);
    free(control);
}

static int print_reply(int fd, struct error *error)
{
    json_object *reply = json_object_from_fd(fd), *message;
    int result = 0;

    if (!reply)
        return error_set(error, EIO, "the simulator gave no reply");
    if (json_object_object_get_ex(reply, "error", &message))
        result = error_set(error, EINVAL, "%s", json_object_get_string(message));
    else
        puts(report_text(reply));
    json_object_put(reply);
    return result;
}

int control_send(const char *path, int count, char *const *words, struct error *error)
{
    int fd = open_socket(path, false), result;

    if (fd < 0)
        return error_set(error, -fd, "cannot reach a simulator at %s: %s", path, strerror(-fd));
    dprintf(fd, "{do: %s", words[0]);
    for (int i = 1; i < count; i++) {
        int key_length = (int)strcspn(words[i], "=");

        dprintf(fd, ", %.*s: %s", key_length, words[i], words[i] + key_length + 1);
    }
    dprintf(fd, "}\n");
    result = print_reply(fd, error);
    close(fd);
    return result;
}
