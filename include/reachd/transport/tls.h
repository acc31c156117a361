/* TLS 1.3 with a pre-shared key, as NVMe/TCP uses it. No I/O: the caller moves the ciphertext. */
#pragma once

#include "reachd/transport/secret.h"

#include <sys/types.h>
#include <sys/uio.h>

/* Targets differ in how they get from a configured key to the one that TLS uses. */
struct tls_key_form {
    uint8_t identity_version; /* 0, or 1 with a digest of the key */
    bool is_legacy;           /* libnvme's first HKDF label, and not that of RFC 8446 */
};

/* The key and the identity for one host and subsystem. False if OpenSSL fails. */
bool tls_key_derive(const struct secret *configured, struct tls_key_form form, const char *host_nqn,
                    const char *subsystem_nqn, struct tls_key *key);

struct tls_stream;

/* Fills in the derived key for a host's identity, or returns false. */
typedef bool tls_key_finder(void *context, const char *identity, struct tls_key *key);

/*
 * The host's side, with a derived key, and the target's. The handshake goes on within the calls
 * below, and succeeds only if the peer has the key. NULL if OpenSSL fails.
 */
struct tls_stream *tls_stream_connect(const struct tls_key *key);
struct tls_stream *tls_stream_accept(tls_key_finder *find_key, void *context);
/* NULL is allowed. */
void tls_stream_free(struct tls_stream *stream);

bool tls_stream_is_established(const struct tls_stream *stream);

/* Where received bytes go. Ask only once tls_stream_read() has returned 0. */
struct iovec tls_stream_input(struct tls_stream *stream);
void tls_stream_received(struct tls_stream *stream, size_t length);

/*
 * Decrypts into `buffer`, and returns the length; 0 if more must be received first. It fails with
 * -ENOKEY if the handshake does over the key, -ENOTSUP if the peer does not speak TLS 1.3,
 * -ECONNRESET if the peer has ended the session, and otherwise -EBADMSG. Messages call the peer
 * "the target".
 */
ssize_t tls_stream_read(struct tls_stream *stream, struct iovec buffer, struct error *error);

/* Encrypts as much as the output has room for, and returns the length; 0 during the handshake. */
size_t tls_stream_write(struct tls_stream *stream, const struct iovec *parts, size_t count);

/* The bytes to send next, if any. They stay in place until tls_stream_sent(). */
struct iovec tls_stream_output(struct tls_stream *stream);
void tls_stream_sent(struct tls_stream *stream, size_t length);
