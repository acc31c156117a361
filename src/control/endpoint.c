#include "reachd/control/endpoint.h"

#include "reachd/control/protocol.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

struct endpoint {
    struct sockaddr_un address;
    struct sockaddr_un draft; /* where the socket is made, before it is renamed */
    char *lock_path;
    int lock;
    bool published;
};

static int refuse_second_daemon(const char *path, struct error *error)
{
    return error_set(error, EBUSY, "another daemon is already running on the socket %s", path);
}

static void make_directory(const char *path)
{
    char *copy = xstrdup(path);
    const char *directory = dirname(copy);

    /* If this fails, so does the lock, with a message. */
    if (mkdir(directory, 0755) == 0)
        chmod(directory, 0755);
    free(copy);
}

static int take_lock(struct endpoint *endpoint, struct error *error)
{
    const char *path = endpoint->address.sun_path;

    for (;;) {
        int fd = open(endpoint->lock_path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
        struct stat status;

        if (fd < 0)
            return error_set(error, errno, "cannot make the socket %s: %s", path, strerror(errno));
        if (flock(fd, LOCK_EX | LOCK_NB) < 0) {
            close(fd);
            return refuse_second_daemon(path, error);
        }
        /* A daemon that was just leaving may have removed the file that we locked. */
        if (fstat(fd, &status) < 0 || status.st_nlink) {
            endpoint->lock = fd;
            return 0;
        }
        close(fd);
    }
}

/* Whether nobody listens on it. The lock cannot tell, since systemd listens without taking it. */
static bool is_stale(const struct sockaddr_un *address)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    bool stale = connect(fd, (const struct sockaddr *)address, sizeof(*address)) < 0 &&
                 errno == ECONNREFUSED;

    close(fd);
    return stale;
}

static int remove_stale(const struct sockaddr_un *address, struct error *error)
{
    const char *path = address->sun_path;
    struct stat status;

    if (lstat(path, &status) < 0)
        return 0;
    if (!S_ISSOCK(status.st_mode))
        return error_set(error, EEXIST, "%s exists and is not a socket", path);
    if (!is_stale(address))
        return refuse_second_daemon(path, error);
    if (unlink(path) < 0)
        return error_set(error, errno, "cannot remove the stale socket %s: %s", path,
                         strerror(errno));
    return 0;
}

static int claim(struct endpoint *endpoint, const char *path, struct error *error)
{
    char *draft = xasprintf("%s~", path);
    int result = protocol_address(path, &endpoint->address, error);

    if (result == 0)
        result = protocol_address(draft, &endpoint->draft, error);
    free(draft);
    if (result < 0)
        return result;
    make_directory(path);
    result = take_lock(endpoint, error);
    if (result == 0)
        result = remove_stale(&endpoint->address, error);
    return result < 0 ? result : remove_stale(&endpoint->draft, error);
}

int endpoint_claim(const char *path, struct endpoint **out, struct error *error)
{
    struct endpoint *endpoint = xcalloc(1, sizeof(*endpoint));

    endpoint->lock = -1;
    endpoint->lock_path = xasprintf("%s.lock", path);

    int result = claim(endpoint, path, error);
    if (result < 0)
        endpoint_release(endpoint);
    else
        *out = endpoint;
    return result;
}

int endpoint_publish(struct endpoint *endpoint, struct error *error)
{
    const char *path = endpoint->address.sun_path, *draft = endpoint->draft.sun_path;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    bool bound =
        fd >= 0 && bind(fd, (struct sockaddr *)&endpoint->draft, sizeof(endpoint->draft)) == 0;

    endpoint->published =
        bound && chmod(draft, 0666) == 0 && listen(fd, SOMAXCONN) == 0 && rename(draft, path) == 0;
    if (endpoint->published)
        return fd;

    int result = error_set(error, errno, "cannot make the socket %s: %s", path, strerror(errno));
    if (bound)
        unlink(draft);
    if (fd >= 0)
        close(fd);
    return result;
}

void endpoint_withdraw(struct endpoint *endpoint)
{
    if (endpoint->published)
        unlink(endpoint->address.sun_path);
    endpoint->published = false;
}

void endpoint_release(struct endpoint *endpoint)
{
    endpoint_withdraw(endpoint);
    if (endpoint->lock >= 0) {
        unlink(endpoint->lock_path);
        close(endpoint->lock);
    }
    free(endpoint->lock_path);
    free(endpoint);
}
