#include "socket.h"

#include "reachd/base/loopback.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

static int bind_source(int fd, int family, const struct tcp_settings *settings, struct error *error)
{
    const struct addrinfo hints = {
        .ai_family = family, .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    const char *interface = settings->interface, *text = settings->source_address;
    struct addrinfo *source;

    if (interface[0] &&
        setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, interface, (socklen_t)strlen(interface)) < 0)
        return error_set(error, errno, "cannot use the interface %s: %s", interface,
                         strerror(errno));
    if (!text[0])
        return 0;
    if (getaddrinfo(text, NULL, &hints, &source))
        return error_set(error, EAFNOSUPPORT,
                         "the source address %s is of another IP version than the target's", text);

    int code = bind(fd, source->ai_addr, source->ai_addrlen) < 0 ? errno : 0;

    freeaddrinfo(source);
    return code ? error_set(error, code, "cannot use the source address %s: %s", text,
                            strerror(code))
                : 0;
}

int tcp_socket_open(const struct sockaddr *target, const struct tcp_settings *settings,
                    struct error *error)
{
    /* Closing, also by a crash, drops what is unsent: it must not reach the target later. */
    const struct linger reset = {.l_onoff = 1, .l_linger = 0};
    const int on = 1;
    int fd = socket(target->sa_family, SOCK_STREAM | SOCK_CLOEXEC, IPPROTO_TCP);

    if (fd < 0)
        return error_set(error, errno, "cannot open a socket: %s", strerror(errno));
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
    loopback_tune(fd, target);

    int result = bind_source(fd, target->sa_family, settings, error);

    if (result < 0)
        close(fd);
    return result < 0 ? result : fd;
}

void tcp_socket_wake_at(int fd, uint32_t bytes)
{
    setsockopt(fd, SOL_SOCKET, SO_RCVLOWAT, &(int){(int)bytes}, sizeof(int));
}
