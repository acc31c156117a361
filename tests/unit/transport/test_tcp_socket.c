/* The options of a socket. None is ever connected. */
#include "transport/tcp/socket.h"
#include "unit.h"

#include <netdb.h>
#include <netinet/tcp.h>
#include <unistd.h>

struct algorithm {
    char name[32];
};

/* Closes the socket. */
static struct algorithm algorithm_of(int fd)
{
    struct algorithm found = {{0}};

    assert_int_equal(getsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, found.name,
                                &(socklen_t){sizeof(found.name) - 1}),
                     0);
    close(fd);
    return found;
}

static struct algorithm algorithm_for(const char *host)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    static const struct tcp_settings settings;
    struct addrinfo *target;
    struct error error;

    assert_int_equal(getaddrinfo(host, NULL, &hints, &target), 0);

    int fd = tcp_socket_open(target->ai_addr, &settings, &error);
    freeaddrinfo(target);
    return algorithm_of(fd);
}

static void only_loopback_overrides_the_systems_congestion_control(void **state)
{
    struct algorithm usual = algorithm_of(socket(AF_INET, SOCK_STREAM, 0));
    struct algorithm near = algorithm_for("127.0.0.1"), far = algorithm_for("192.0.2.127");

    (void)state;
    assert_string_equal(near.name, "reno");
    assert_string_equal(far.name, usual.name);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_loopback_overrides_the_systems_congestion_control),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
