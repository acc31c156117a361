/* The transport's time limits, in seconds. Tests shorten them. */
#pragma once

#include "reachd/transport/tcp.h"

struct tcp_timing {
    double connect;    /* for one address to give a working association, besides CAP.TO */
    double keep_alive; /* KATO */
    double tick;       /* between Keep Alive commands; timeouts are counted in ticks */
    double silence;    /* for the answer to a Keep Alive */
    double command;
    double shutdown;
    double first_retry, longest_retry;
    double refused_retry; /* after a wrong secret, since arrays log and count each attempt */
};

struct transport *tcp_transport_connect_timed(struct loop *loop, const char *name,
                                              const struct tcp_settings *settings,
                                              const struct tcp_timing *timing,
                                              struct link_listener *listener);
