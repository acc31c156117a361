#include "reachd/base/loopback.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdbool.h>

static bool is_loopback(const struct sockaddr *address)
{
    if (address->sa_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address)->sin6_addr);

    uint32_t number = ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr);
    return number >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

/* Every kernel has Reno, and lets every user choose it. */
void loopback_tune(int fd, const struct sockaddr *address)
{
    static const char unpaced[] = "reno";

    if (is_loopback(address))
        setsockopt(fd, IPPROTO_TCP, TCP_CONGESTION, unpaced, sizeof(unpaced));
}
