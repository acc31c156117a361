#include "reachd/transport/tls.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* For each direction: eight records to a system call, and small enough to stay in the cache. */
#define BUFFER_BYTES (8 * (SSL3_RT_MAX_PLAIN_LENGTH + RECORD_OVERHEAD))
/* More than a record's header and tag, and a reply to a KeyUpdate that may go before it. */
#define RECORD_OVERHEAD 128

#define SUITE_SHA256 "TLS_AES_128_GCM_SHA256"
#define SUITE_SHA384 "TLS_AES_256_GCM_SHA384"

struct tls_stream {
    SSL *ssl;
    BIO *network; /* the outer half of the pair of buffers */
    bool is_established;
    struct tls_key key;
    tls_key_finder *find_key;
    void *context;
};

static SSL_CTX *shared_context;

/* The identity's hash, in its bytes 6 and 7, decides the cipher suite. */
static bool uses_sha384(const struct tls_key *key)
{
    return key->identity[7] == '0' + HASH_SHA384;
}

static SSL_SESSION *session_for(SSL *ssl, const struct tls_key *key)
{
    const uint8_t suite[] = {0x13, uses_sha384(key) ? 0x02 : 0x01};
    const SSL_CIPHER *cipher = SSL_CIPHER_find(ssl, suite);
    SSL_SESSION *session = cipher ? SSL_SESSION_new() : NULL;

    if (session && SSL_SESSION_set1_master_key(session, key->secret.bytes, key->secret.length) &&
        SSL_SESSION_set_cipher(session, cipher) &&
        SSL_SESSION_set_protocol_version(session, TLS1_3_VERSION))
        return session;
    SSL_SESSION_free(session);
    return NULL;
}

static int offer_key(SSL *ssl, const EVP_MD *hash, const uint8_t **identity, size_t *length,
                     SSL_SESSION **session)
{
    const struct tls_stream *stream = SSL_get_app_data(ssl);

    (void)hash; /* only the key's own suite is offered */
    *identity = (const uint8_t *)stream->key.identity;
    *length = strlen(stream->key.identity);
    *session = session_for(ssl, &stream->key);
    return *session != NULL;
}

static int look_up_key(SSL *ssl, const uint8_t *identity, size_t length, SSL_SESSION **session)
{
    struct tls_stream *stream = SSL_get_app_data(ssl);
    char *text = xasprintf("%.*s", (int)length, identity);
    bool found = stream->find_key(stream->context, text, &stream->key);

    free(text);
    *session = found ? session_for(ssl, &stream->key) : NULL;
    return 1;
}

/* OpenSSL picks the suite before it asks for the key, and would prefer SHA-384 for any key. */
static int choose_suite(SSL *ssl, int *alert, void *unused)
{
    const size_t first_identity_at = 4;
    const uint8_t *offer;
    size_t length;
    struct tls_key key = {0};

    (void)unused;
    *alert = SSL_AD_HANDSHAKE_FAILURE;
    if (!SSL_client_hello_get0_ext(ssl, TLSEXT_TYPE_psk, &offer, &length) ||
        length < first_identity_at)
        return SSL_CLIENT_HELLO_ERROR;
    memcpy(key.identity, offer + first_identity_at,
           MIN(length - first_identity_at, TLS_MAX_IDENTITY_LENGTH));
    return SSL_set_ciphersuites(ssl, uses_sha384(&key) ? SUITE_SHA384 : SUITE_SHA256);
}

static void create_shared_context(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());

    if (!context || !SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION)) {
        SSL_CTX_free(context);
        return;
    }
    SSL_CTX_set_psk_use_session_callback(context, offer_key);
    SSL_CTX_set_psk_find_session_callback(context, look_up_key);
    SSL_CTX_set_client_hello_cb(context, choose_suite, NULL);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    /* Most connections are idle, and there may be hundreds. */
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    /* Linux's host takes any record but data for an error. */
    SSL_CTX_set_num_tickets(context, 0);
    shared_context = context;
}

static struct tls_stream *stream_create(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct tls_stream *stream = xcalloc(1, sizeof(*stream));
    BIO *inner;

    pthread_once(&once, create_shared_context);
    stream->ssl = shared_context ? SSL_new(shared_context) : NULL;
    if (!stream->ssl || !BIO_new_bio_pair(&inner, BUFFER_BYTES, &stream->network, BUFFER_BYTES)) {
        tls_stream_free(stream);
        return NULL;
    }
    SSL_set_bio(stream->ssl, inner, inner);
    SSL_set_app_data(stream->ssl, stream);
    return stream;
}

struct tls_stream *tls_stream_connect(const struct tls_key *key)
{
    struct tls_stream *stream = stream_create();

    if (!stream)
        return NULL;
    stream->key = *key;
    /* No certificate is trusted, so a target cannot pass the key over and show one in its place. */
    SSL_set_verify(stream->ssl, SSL_VERIFY_PEER, NULL);
    ERR_clear_error();
    if (!SSL_set_ciphersuites(stream->ssl, uses_sha384(key) ? SUITE_SHA384 : SUITE_SHA256) ||
        SSL_get_error(stream->ssl, SSL_connect(stream->ssl)) != SSL_ERROR_WANT_READ) {
        tls_stream_free(stream);
        return NULL;
    }
    return stream;
}

struct tls_stream *tls_stream_accept(tls_key_finder *find_key, void *context)
{
    struct tls_stream *stream = stream_create();

    if (!stream)
        return NULL;
    stream->find_key = find_key;
    stream->context = context;
    SSL_set_accept_state(stream->ssl);
    return stream;
}

void tls_stream_free(struct tls_stream *stream)
{
    if (!stream)
        return;
    SSL_free(stream->ssl);
    BIO_free(stream->network);
    explicit_bzero(stream, sizeof(*stream));
    free(stream);
}

bool tls_stream_is_established(const struct tls_stream *stream)
{
    return stream->is_established;
}

struct iovec tls_stream_input(struct tls_stream *stream)
{
    char *room = NULL;
    int length = BIO_nwrite0(stream->network, &room);

    return (struct iovec){room, (size_t)MAX(length, 0)};
}

void tls_stream_received(struct tls_stream *stream, size_t length)
{
    char *room;

    BIO_nwrite(stream->network, &room, (int)length);
}

static int explain_handshake_failure(unsigned long code, const char *reason, struct error *error)
{
    switch (ERR_GET_REASON(code)) {
    case SSL_R_WRONG_VERSION_NUMBER:
    case SSL_R_UNSUPPORTED_PROTOCOL:
    case SSL_R_TLSV1_ALERT_PROTOCOL_VERSION:
        return error_set(error, ENOTSUP,
                         "the target does not speak TLS 1.3 on this port, and with a tls-key "
                         "reachd sends nothing without it");
    case SSL_R_CERTIFICATE_VERIFY_FAILED:
        return error_set(error, ENOKEY, "it showed a certificate instead");
    default:
        return error_set(error, ENOKEY, "%s", reason);
    }
}

/* `result` is that of an OpenSSL call that did not succeed. Returns 0 if it only has to wait. */
static int explain_failure(struct tls_stream *stream, int result, struct error *error)
{
    int kind = SSL_get_error(stream->ssl, result);

    if (kind == SSL_ERROR_WANT_READ)
        return 0;

    unsigned long code = ERR_peek_error();
    const char *reason = ERR_reason_error_string(code) ?: "it ended the session";

    ERR_clear_error();
    if (!stream->is_established)
        return explain_handshake_failure(code, reason, error);
    if (kind == SSL_ERROR_ZERO_RETURN)
        return error_set(error, ECONNRESET, "the target closed the connection");
    return error_set(error, EBADMSG, "the TLS session with the target failed: %s", reason);
}

/* Returns 1 once the handshake has ended well, 0 while it goes on, or a negative errno. */
static int shake_hands(struct tls_stream *stream, struct error *error)
{
    int result = SSL_do_handshake(stream->ssl);

    if (result <= 0)
        return explain_failure(stream, result, error);
    if (!SSL_session_reused(stream->ssl))
        return error_set(error, ENOKEY, "it went on without the key");
    stream->is_established = true;
    return 1;
}

ssize_t tls_stream_read(struct tls_stream *stream, struct iovec buffer, struct error *error)
{
    size_t length;

    /* SSL_get_error() would take an earlier error of this thread for the stream's. */
    if (ERR_peek_error())
        ERR_clear_error();

    int result = stream->is_established ? 1 : shake_hands(stream, error);

    if (result <= 0)
        return result;
    result = SSL_read_ex(stream->ssl, buffer.iov_base, buffer.iov_len, &length);
    return result > 0 ? (ssize_t)length : explain_failure(stream, result, error);
}

/* A record that might not fit is not begun, since OpenSSL would want the same bytes again. */
static bool write_record(struct tls_stream *stream, const void *bytes, size_t length)
{
    return BIO_ctrl_get_write_guarantee(SSL_get_wbio(stream->ssl)) >= length + RECORD_OVERHEAD &&
           SSL_write(stream->ssl, bytes, (int)length) > 0;
}

size_t tls_stream_write(struct tls_stream *stream, const struct iovec *parts, size_t count)
{
    size_t total = 0;

    for (size_t i = 0; stream->is_established && i < count; i++) {
        for (size_t at = 0, length; at < parts[i].iov_len; at += length) {
            length = MIN(parts[i].iov_len - at, SSL3_RT_MAX_PLAIN_LENGTH);
            if (!write_record(stream, (const uint8_t *)parts[i].iov_base + at, length))
                return total;
            total += length;
        }
    }
    return total;
}

struct iovec tls_stream_output(struct tls_stream *stream)
{
    char *bytes = NULL;
    int length = BIO_ctrl_pending(stream->network) ? BIO_nread0(stream->network, &bytes) : 0;

    return (struct iovec){bytes, (size_t)MAX(length, 0)};
}

void tls_stream_sent(struct tls_stream *stream, size_t length)
{
    char *bytes;

    BIO_nread(stream->network, &bytes, (int)length);
}
