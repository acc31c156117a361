#include "client.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define REPLY_MAX_BYTES (64 * MIB)

struct client {
    int fd;
    char *input;
    size_t start, end, capacity; /* input[start, end) is unread */
};

static bool is_systemd_service(void)
{
    static const char *const units[] = {"/lib/systemd/system/reachd.socket",
                                        "/usr/local/lib/systemd/system/reachd.socket"};

    for (size_t i = 0; i < ARRAY_SIZE(units); i++) {
        if (access(units[i], F_OK) == 0)
            return access("/run/systemd/system", F_OK) == 0;
    }
    return false;
}

static int explain_absence(const char *path, struct error *error)
{
    bool is_default = strcmp(path, DEFAULT_SOCKET) == 0;
    const char *command = !is_default            ? "reachd --socket "
                          : is_systemd_service() ? "systemctl start reachd.socket"
                                                 : "reachd";

    return error_set(error, ECONNREFUSED,
                     "reachd is not running: nothing listens on %s. Start it with \"%s%s%s\"", path,
                     geteuid() ? "sudo " : "", command, is_default ? "" : path);
}

static int explain_connect(const char *path, int code, struct error *error)
{
    if (code == ENOENT || code == ECONNREFUSED)
        return explain_absence(path, error);
    if (code == EACCES || code == EPERM)
        return error_set(error, EACCES,
                         "permission denied on the socket %s: use sudo, or ask an administrator "
                         "for access",
                         path);
    return error_set(error, EIO, "cannot connect to %s: %s", path, strerror(code));
}

int client_address(const char *path, struct sockaddr_un *out, struct error *error)
{
    bool is_abstract = strncmp(path, ABSTRACT_PREFIX, strlen(ABSTRACT_PREFIX)) == 0;
    int result = protocol_address(is_abstract ? strchr(path, '@') : path, out, error);

    if (is_abstract)
        out->sun_path[0] = '\0';
    return result;
}

int client_open(const char *path, struct client **out, struct error *error)
{
    struct sockaddr_un address;
    int result = client_address(path, &address, error);

    if (result < 0)
        return result;

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return explain_connect(path, errno, error);
    if (connect(fd, (struct sockaddr *)&address, sizeof(address)) < 0) {
        result = explain_connect(path, errno, error);
        close(fd);
        return result;
    }
    *out = xcalloc(1, sizeof(**out));
    (*out)->fd = fd;
    (*out)->capacity = 64 * KIB;
    (*out)->input = xcalloc((*out)->capacity, 1);
    return 0;
}

void client_close(struct client *client)
{
    if (!client)
        return;
    close(client->fd);
    free(client->input);
    free(client);
}

static sigset_t interrupt_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

static void on_interrupt(int number)
{
    (void)number;
}

/* The signals are blocked but for the time in ppoll(), so none slips in before a wait. */
void interrupts_catch(void)
{
    sigset_t signals = interrupt_signals();
    struct sigaction action = {.sa_handler = on_interrupt};

    sigprocmask(SIG_BLOCK, &signals, NULL);
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
}

static int wait_readable(int fd, const struct timespec *timeout, struct error *error)
{
    struct pollfd readable = {.fd = fd, .events = POLLIN};
    sigset_t none;

    sigemptyset(&none);
    if (ppoll(&readable, 1, timeout, &none) < 0)
        return error_set(error, errno, "interrupted");
    return 0;
}

int interrupts_wait(double seconds, struct error *error)
{
    struct timespec timeout = {.tv_sec = (time_t)seconds};

    timeout.tv_nsec = (long)((seconds - (double)timeout.tv_sec) * 1e9);
    return wait_readable(-1, &timeout, error);
}

static int send_bytes(int fd, const char *bytes, size_t size, const struct client_call *call)
{
    union {
        char bytes[CMSG_SPACE(sizeof(int) * MESSAGE_MAX_FDS)];
        struct cmsghdr header;
    } control = {0};
    struct iovec part = {(char *)bytes, size};
    struct msghdr message = {.msg_iov = &part, .msg_iovlen = 1};

    if (call->fd_count) {
        size_t fds_size = sizeof(int) * call->fd_count;

        control.header.cmsg_level = SOL_SOCKET;
        control.header.cmsg_type = SCM_RIGHTS;
        control.header.cmsg_len = CMSG_LEN(fds_size);
        memcpy(control.bytes + CMSG_LEN(0), call->fds, fds_size);
        message.msg_control = control.bytes;
        message.msg_controllen = CMSG_SPACE(fds_size);
    }
    while (part.iov_len) {
        ssize_t sent = sendmsg(fd, &message, MSG_NOSIGNAL);

        if (sent < 0)
            return -errno;
        part = (struct iovec){(char *)part.iov_base + sent, part.iov_len - (size_t)sent};
        message.msg_controllen = 0;
    }
    return 0;
}

int client_send(struct client *client, const struct client_call *call, struct error *error)
{
    if (call->fd_count > MESSAGE_MAX_FDS)
        return error_set(error, EDQUOT, "a call carries at most %d descriptors", MESSAGE_MAX_FDS);

    char *method = xasprintf(MANAGER_INTERFACE ".%s", call->method);
    json_object *message = object_with("method", text_value(method));
    size_t length;

    put_child(message, "parameters", json_object_get(call->parameters));
    if (call->more)
        put_flag(message, "more", true);

    const char *text = protocol_encode(message, &length);
    int result = send_bytes(client->fd, text, length + 1, call);
    json_object_put(message);
    free(method);
    /* A daemon that hung up may have said why, and the next receive tells. */
    if (result < 0 && result != -EPIPE && result != -ECONNRESET)
        return error_set(error, EIO, "cannot send to reachd: %s", strerror(-result));
    return 0;
}

static int read_more(struct client *client, struct error *error)
{
    client->end -= client->start;
    memmove(client->input, client->input + client->start, client->end);
    client->start = 0;
    if (client->end == client->capacity) {
        if (client->capacity >= REPLY_MAX_BYTES)
            return error_set(error, EPROTO, "the reply has no end: is this reachd's socket?");
        client->capacity *= 2;
        client->input = xreallocarray(client->input, client->capacity, 1);
    }

    int result = wait_readable(client->fd, NULL, error);
    if (result < 0)
        return result;

    ssize_t size = read(client->fd, client->input + client->end, client->capacity - client->end);
    if (size <= 0)
        return error_set(error, ECONNRESET, "the connection to reachd was lost");
    client->end += (size_t)size;
    return 0;
}

static int unpack(json_object *message, json_object **reply, struct error *error)
{
    json_object *parameters = get_child(message, "parameters");
    const char *name = get_text(message, "error");
    const char *last_dot = strrchr(name, '.');

    if (last_dot && get_child(parameters, "message"))
        return error_set(error, protocol_error_code(last_dot + 1), "%s",
                         get_text(parameters, "message"));
    if (*name)
        return error_set(error, EIO, "reachd answered %s %s: is it older than reachctl?", name,
                         protocol_encode(parameters, NULL));
    if (!json_object_is_type(parameters, json_type_object))
        return error_set(error, EPROTO, "the reply is not Varlink: is this reachd's socket?");
    *reply = json_object_get(parameters);
    return get_flag(message, "continues");
}

int client_receive(struct client *client, json_object **reply, struct error *error)
{
    while (!memchr(client->input + client->start, '\0', client->end - client->start)) {
        int result = read_more(client, error);

        if (result < 0)
            return result;
    }

    const char *text = client->input + client->start;
    json_object *message = json_tokener_parse(text);
    int result = unpack(message, reply, error);

    client->start += strlen(text) + 1;
    json_object_put(message);
    return result;
}

int client_call(struct client *client, const struct client_call *call, json_object **reply,
                struct error *error)
{
    int result = client_send(client, call, error);

    return result < 0 ? result : client_receive(client, reply, error);
}
