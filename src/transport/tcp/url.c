#include "reachd/nvme/tcp_pdu.h"
#include "reachd/transport/tcp.h"

#include <errno.h>
#include <nvme/types.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SCHEME "tcp://"

/* Each parser returns what is wrong, or NULL, and moves *text past its part. */

static const char *parse_host(const char **text, struct tcp_url *url)
{
    bool bracketed = **text == '[';
    const char *start = *text + bracketed;
    size_t length = strcspn(start, bracketed ? "]/" : ":/");
    const char *end = start + length;

    if (bracketed && *end != ']')
        return "the bracket around the host is not closed";
    if (!bracketed && *end == ':' && end[1 + strcspn(end + 1, ":/")] == ':')
        return "an IPv6 address needs brackets, as in [::1]";
    if (!length)
        return "the host is missing";
    if (length >= sizeof(url->host))
        return "the host's name is too long";
    memcpy(url->host, start, length);
    *text = end + bracketed;
    return NULL;
}

static const char *parse_port(const char **text, struct tcp_url *url)
{
    if (**text != ':')
        return NULL;

    const char *start = *text + 1;
    size_t length = strcspn(start, "/");
    unsigned long port = strtoul(start, NULL, 10);

    if (strspn(start, "0123456789") != length || !port || port > UINT16_MAX)
        return "the port must be a number from 1 to 65535";
    snprintf(url->port, sizeof(url->port), "%hu", (unsigned short)port);
    *text = start + length;
    return NULL;
}

static const char *parse_nqn(const char **text, struct tcp_url *url)
{
    if (**text && **text != '/')
        return "the host is followed by something other than a port or an NQN";

    const char *nqn = **text && (*text)[1] ? *text + 1 : NVME_DISC_SUBSYS_NAME;
    size_t length = strlen(nqn);

    if (length > TCP_MAX_NQN_LENGTH)
        return "an NQN has at most 223 bytes";
    memcpy(url->nqn, nqn, length);
    url->discovery = strcmp(nqn, NVME_DISC_SUBSYS_NAME) == 0;
    return NULL;
}

static const char *parse_parts(const char *text, struct tcp_url *url)
{
    if (strncasecmp(text, SCHEME, strlen(SCHEME)) != 0)
        return "it does not start with " SCHEME;
    text += strlen(SCHEME);

    const char *fault = parse_host(&text, url);

    if (!fault)
        fault = parse_port(&text, url);
    return fault ? fault : parse_nqn(&text, url);
}

int tcp_url_parse(const char *text, struct tcp_url *url, struct error *error)
{
    *url = (struct tcp_url){0};

    const char *fault = parse_parts(text, url);

    if (fault)
        return error_set(error, EINVAL, "cannot use the target \"%.300s\": %s (expected %s)", text,
                         fault, SCHEME "HOST[:PORT][/NQN]");
    if (!url->port[0])
        snprintf(url->port, sizeof(url->port), "%s",
                 url->discovery ? TCP_DISCOVERY_PORT : TCP_DEFAULT_PORT);
    return 0;
}

char *tcp_url_format(const char *host, unsigned port, const char *nqn)
{
    bool is_ipv6 = strchr(host, ':');

    return xasprintf(SCHEME "%s%s%s:%u%s%s", is_ipv6 ? "[" : "", host, is_ipv6 ? "]" : "", port,
                     nqn[0] ? "/" : "", nqn);
}
