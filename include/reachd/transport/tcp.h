/* Associations of the daemon's own with NVMe/TCP targets. */
#pragma once

#include "reachd/transport/secret.h"
#include "reachd/transport/transport.h"

#include <net/if.h>

#define TCP_MAX_NQN_LENGTH 223
#define TCP_DISCOVERY_PORT "8009"

struct tcp_url {
    char host[256]; /* a name or an address, without brackets */
    char port[6];
    char nqn[TCP_MAX_NQN_LENGTH + 1];
    /*
     * The controller is a discovery controller. It has an admin queue only, and authenticates only
     * if it asks to. It may answer under another NQN than `nqn`.
     */
    bool discovery;
};

/* Who this machine is to a target. */
struct tcp_host {
    char nqn[TCP_MAX_NQN_LENGTH + 1];
    uint8_t id[16];
};

/* A plain value without pointers. Whatever is zero is not used, or takes its default. */
struct tcp_settings {
    struct tcp_url url;
    char source_address[64];     /* numeric, as nvme-cli's --host-traddr */
    char interface[IF_NAMESIZE]; /* as --host-iface */
    struct tcp_host host;        /* each part defaults to what nvme-cli would use */

    struct secret host_secret; /* for DH-HMAC-CHAP, if the target asks for it */
    /* Needs `host_secret`. A controller that does not prove that it has this one is refused. */
    struct secret controller_secret;
    /* Nothing is sent without TLS. A configured key is tried in each identity and derivation. */
    struct tls_key tls_key;
    bool header_digest, data_digest; /* a target that does not agree to them is refused */
    bool digests_optional;           /* unless this is set */
};

/*
 * Parses tcp://HOST[:PORT][/NQN], with an IPv6 host in brackets. Without an NQN, or with the
 * well-known one of discovery, it is a discovery controller and the port defaults to 8009.
 */
int tcp_url_parse(const char *text, struct tcp_url *url, struct error *error);
/* The reverse, with the NQN left out if it is empty. The caller frees the text. */
char *tcp_url_format(const char *host, unsigned port, const char *nqn);

/* Each checks a text and stores it. They fail with -EINVAL and a phrase that says what is wrong. */
int tcp_settings_set_source_address(struct tcp_settings *settings, const char *text,
                                    struct error *error);
int tcp_settings_set_interface(struct tcp_settings *settings, const char *text,
                               struct error *error);
int tcp_settings_set_host_nqn(struct tcp_settings *settings, const char *text, struct error *error);
int tcp_settings_set_host_id(struct tcp_settings *settings, const char *text, struct error *error);
int tcp_settings_set_host_secret(struct tcp_settings *settings, const char *text,
                                 struct error *error);
int tcp_settings_set_controller_secret(struct tcp_settings *settings, const char *text,
                                       struct error *error);

/* Whether they name the same subsystem at the same portal. */
bool tcp_url_equal(const struct tcp_url *a, const struct tcp_url *b);
/* Whether they lead from the same place on this machine to the same subsystem's same portal. */
bool tcp_settings_same_path(const struct tcp_settings *a, const struct tcp_settings *b);
/* Whether they also have the same identity and protection. */
bool tcp_settings_equal(const struct tcp_settings *a, const struct tcp_settings *b);

/*
 * Opens a transport with one link, and keeps its association up until it is closed. It copies its
 * arguments. `name`, a tcp:// address, becomes the link's name and address. Every failure shows as
 * the link's `problem`.
 */
struct transport *tcp_transport_connect(struct loop *loop, const char *name,
                                        const struct tcp_settings *settings,
                                        struct link_listener *listener);

/*
 * Whether the transport holds no I/O request, also none that waits out a late write. Closing cuts
 * that wait short, so a daemon that goes on running closes only an idle transport.
 */
bool tcp_transport_is_idle(const struct transport *transport);

/* If the transport is waiting to connect again, it stops waiting. */
void tcp_transport_retry(struct transport *transport);
