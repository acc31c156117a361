#include "stream.h"

#include "reachd/base/log.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Every host has the port's key, derived for the NQN that its identity names. */
static bool find_key(void *context, const char *identity, struct tls_key *key)
{
    const struct port *port = context;
    const struct security *security = &port->behaviour.security;
    char host_nqn[NQN_MAX_LENGTH + 1];

    return security->tls_key.length && sscanf(identity, "%*s %223s", host_nqn) == 1 &&
           tls_key_derive(&security->tls_key, security->tls_form, host_nqn, port->subsystem->nqn,
                          key) &&
           strcmp(key->identity, identity) == 0;
}

bool stream_open(struct connection *connection)
{
    if (!connection->port->behaviour.security.tls_key.length)
        return true;
    connection->tls = tls_stream_accept(find_key, connection->port);
    return connection->tls != NULL;
}

int stream_flush(struct connection *connection)
{
    while (connection->tls) {
        struct iovec output = tls_stream_output(connection->tls);

        if (!output.iov_len)
            break;

        ssize_t size = send(connection->writer.fd, output.iov_base, output.iov_len, MSG_NOSIGNAL);

        if (size < 0)
            return -1;
        tls_stream_sent(connection->tls, (size_t)size);
    }
    return 0;
}

/* As read(). The handshake's replies and alerts are small, and go out from here. */
static ssize_t decrypt(struct connection *connection, struct iovec buffer)
{
    struct error error;
    ssize_t size;

    while ((size = tls_stream_read(connection->tls, buffer, &error)) == 0) {
        struct iovec input = tls_stream_input(connection->tls);

        if (!tls_stream_is_established(connection->tls))
            stream_flush(connection);
        size = read(connection->reader.fd, input.iov_base, input.iov_len);
        if (size <= 0)
            return size;
        tls_stream_received(connection->tls, (size_t)size);
    }
    if (size > 0)
        return size;
    if (!tls_stream_is_established(connection->tls)) {
        log_debug("port %u: a TLS handshake fails", connection->port->number);
        connection->port->counters.of[COUNT_HOSTS_REFUSED]++;
    }
    stream_flush(connection);
    shutdown(connection->reader.fd, SHUT_RDWR);
    return 0;
}

ssize_t stream_read(struct connection *connection, const struct iovec *parts, size_t count)
{
    ssize_t total = 0;

    if (!connection->tls)
        return readv(connection->reader.fd, parts, (int)count);
    for (size_t i = 0; i < count; i++) {
        for (size_t at = 0; at < parts[i].iov_len;) {
            ssize_t size = decrypt(connection, (struct iovec){(uint8_t *)parts[i].iov_base + at,
                                                              parts[i].iov_len - at});

            if (size <= 0)
                return total ?: size;
            at += (size_t)size;
            total += size;
        }
    }
    return total;
}

ssize_t stream_write(struct connection *connection, const struct msghdr *message, int flags)
{
    if (!connection->tls)
        return sendmsg(connection->writer.fd, message, flags);
    if (stream_flush(connection) < 0)
        return -1;

    size_t size = tls_stream_write(connection->tls, message->msg_iov, message->msg_iovlen);
    struct iovec output = tls_stream_output(connection->tls);

    if (connection->damages_ciphertext && output.iov_len) {
        ((uint8_t *)output.iov_base)[output.iov_len - 1] ^= 1;
        connection->damages_ciphertext = false;
    }
    return (ssize_t)size;
}
