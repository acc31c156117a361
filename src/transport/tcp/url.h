/* A target's address: tcp://HOST[:PORT]/NQN, with an IPv6 host in brackets. */
#pragma once

#include "reachd/base/error.h"

#define TCP_MAX_NQN_LENGTH 223

struct tcp_url {
    char host[256];
    char port[6];
    char nqn[TCP_MAX_NQN_LENGTH + 1];
};

int tcp_url_parse(const char *text, struct tcp_url *url, struct error *error);
