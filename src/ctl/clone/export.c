#include "export.h"

#include <errno.h>
#include <fcntl.h>
#include <libnbd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static int socket_failed(struct error *error)
{
    return error_set(error, EIO, "cannot make a socket for qemu-nbd: %s", strerror(errno));
}

/* A path through /proc is short, however long $TMPDIR is. */
static struct sockaddr_un address_through(int fd, const char *rest)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d%s", fd, rest);
    return address;
}

static int listen_in(struct export *export, int directory, struct error *error)
{
    struct sockaddr_un address = address_through(directory, "/socket");
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), result = listener;

    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof(address)) < 0 ||
        listen(listener, SOMAXCONN) < 0 ||
        (export->socket = open(address.sun_path, O_PATH | O_CLOEXEC)) < 0) {
        result = socket_failed(error);
        if (listener >= 0)
            close(listener);
    }
    unlink(address.sun_path);
    return result;
}

/* Returns the listening socket. */
static int listen_unnamed(struct export *export, struct error *error)
{
    char *path = xasprintf("%s/reachctl-XXXXXX", getenv("TMPDIR") ?: "/tmp");
    int directory = mkdtemp(path) ? open(path, O_PATH | O_CLOEXEC) : -1;
    int result = directory < 0 ? socket_failed(error) : listen_in(export, directory, error);

    if (directory >= 0)
        close(directory);
    rmdir(path);
    free(path);
    return result;
}

int export_start(struct export *export, const struct export_request *request, struct error *error)
{
    const char *arguments[] = {
        "qemu-nbd",        "--persistent",
        "--shared=8",      "--format",
        request->format,   request->writable ? "--discard=unmap" : "--read-only",
        request->location, NULL};

    *export = (struct export){0};

    int listener = listen_unnamed(export, error);
    if (listener < 0)
        return listener;

    int result = helper_start(&export->server,
                              &(struct helper_command){.arguments = arguments,
                                                       .package = "qemu-utils",
                                                       .file = request->file,
                                                       .listener = listener},
                              error);
    close(listener);
    return result;
}

/* The server's own words say more than a lost connection does. */
static int server_failed(const struct export *export, const char *cause, struct error *error)
{
    if (!helper_complaint(&export->server, error))
        error_format(error, EIO, "qemu-nbd failed: %s", cause);
    return -EIO;
}

int export_connect(const struct export *export, struct error *error)
{
    struct sockaddr_un address = address_through(export->socket, "");
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return socket_failed(error);
    if (connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
        return fd;

    const char *cause = strerror(errno);
    close(fd);
    return server_failed(export, cause, error);
}

static int fetch(struct sketch *sketch, uint64_t offset, uint64_t length, struct error *error)
{
    struct export *export = sketch->context;
    void *data = xcalloc(length, 1);
    int result = nbd_pread(export->own, data, length, offset, 0) < 0
                     ? error_set(error, EIO, "it is corrupt or cannot be read at offset %ju: %s",
                                 (uintmax_t)offset, nbd_get_error())
                     : sketch_write(sketch, offset, data, length, error);

    free(data);
    return result;
}

int export_open_sketch(struct export *export, struct sketch *sketch, struct error *error)
{
    int fd = export_connect(export, error);

    if (fd < 0)
        return fd;
    export->own = nbd_create();
    if (!export->own || nbd_connect_socket(export->own, fd) < 0)
        return server_failed(export, nbd_get_error(), error);

    int64_t size = nbd_get_size(export->own);
    if (size <= 0 || (uint64_t)size >= SKETCH_ROOM)
        return error_set(error, EINVAL, "the disk in it has a size of %jd bytes", (intmax_t)size);

    int result = sketch_open(sketch, (uint64_t)size, error);
    sketch->fetch = fetch;
    sketch->context = export;
    return result;
}

int export_finish(struct export *export, struct error *error)
{
    kill(export->server.pid, SIGTERM);
    return helper_wait(&export->server, error) == 0 ? 0 : -EIO;
}

void export_close(struct export *export)
{
    if (export->own)
        nbd_close(export->own);
    helper_close(&export->server);
    if (export->socket > 0)
        close(export->socket);
    free(export->extents);
    *export = (struct export){0};
}
