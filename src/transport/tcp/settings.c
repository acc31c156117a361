#include "reachd/transport/tcp.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <systemd/sd-id128.h>

static int store_text(char *out, size_t size, const char *text, struct error *error)
{
    if (!text[0])
        return error_set(error, EINVAL, "it is empty");
    if (strlen(text) >= size)
        return error_set(error, EINVAL, "it is longer than %zu bytes", size - 1);
    snprintf(out, size, "%s", text);
    return 0;
}

int tcp_settings_set_source_address(struct tcp_settings *settings, const char *text,
                                    struct error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICHOST};
    struct addrinfo *address;

    if (getaddrinfo(text, NULL, &hints, &address))
        return error_set(error, EINVAL, "it is not an IPv4 or IPv6 address");
    freeaddrinfo(address);
    return store_text(settings->source_address, sizeof(settings->source_address), text, error);
}

int tcp_settings_set_interface(struct tcp_settings *settings, const char *text, struct error *error)
{
    return store_text(settings->interface, sizeof(settings->interface), text, error);
}

int tcp_settings_set_host_nqn(struct tcp_settings *settings, const char *text, struct error *error)
{
    if (strncmp(text, "nqn.", 4) != 0)
        return error_set(error, EINVAL, "it does not start with \"nqn.\"");
    return store_text(settings->host.nqn, sizeof(settings->host.nqn), text, error);
}

int tcp_settings_set_host_id(struct tcp_settings *settings, const char *text, struct error *error)
{
    sd_id128_t id;

    if (sd_id128_from_string(text, &id) < 0 || sd_id128_is_null(id))
        return error_set(error, EINVAL, "it is not a UUID other than zero");
    memcpy(settings->host.id, id.bytes, sizeof(settings->host.id));
    return 0;
}

int tcp_settings_set_host_secret(struct tcp_settings *settings, const char *text,
                                 struct error *error)
{
    return secret_parse_dhchap(text, &settings->host_secret, error);
}

int tcp_settings_set_controller_secret(struct tcp_settings *settings, const char *text,
                                       struct error *error)
{
    return secret_parse_dhchap(text, &settings->controller_secret, error);
}

static bool same_text(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

bool tcp_url_equal(const struct tcp_url *a, const struct tcp_url *b)
{
    return strcasecmp(a->host, b->host) == 0 && same_text(a->port, b->port) &&
           same_text(a->nqn, b->nqn) && a->discovery == b->discovery;
}

bool tcp_settings_same_path(const struct tcp_settings *a, const struct tcp_settings *b)
{
    return tcp_url_equal(&a->url, &b->url) && same_text(a->source_address, b->source_address) &&
           same_text(a->interface, b->interface);
}

bool tcp_settings_equal(const struct tcp_settings *a, const struct tcp_settings *b)
{
    return tcp_settings_same_path(a, b) && same_text(a->host.nqn, b->host.nqn) &&
           memcmp(a->host.id, b->host.id, sizeof(a->host.id)) == 0 &&
           secret_equal(&a->host_secret, &b->host_secret) &&
           secret_equal(&a->controller_secret, &b->controller_secret) &&
           secret_equal(&a->tls_key.secret, &b->tls_key.secret) &&
           same_text(a->tls_key.identity, b->tls_key.identity) &&
           a->header_digest == b->header_digest && a->data_digest == b->data_digest &&
           a->digests_optional == b->digests_optional;
}
