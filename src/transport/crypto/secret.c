#include "reachd/transport/secret.h"

#include <ctype.h>
#include <endian.h>
#include <errno.h>
#include <isa-l/crc.h>
#include <openssl/evp.h>
#include <string.h>
#include <sys/prctl.h>

#define WHITE_SPACE " \t\r\n"
#define BASE64_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
#define CHECKSUM_LENGTH 4
/* Shorter runs of base64 cannot be told from words, and say next to nothing about a secret. */
#define LEAST_TELLING_LENGTH 8
#define REDACTED "..."
#define MAX_BASE64_LENGTH ((SECRET_MAX_LENGTH + CHECKSUM_LENGTH + 2) / 3 * 4)

/* A secret's text is PREFIX:0H:BASE64:, where H names a hash and BASE64 ends in a CRC-32. */
struct secret_format {
    const char *prefix;
    enum hash_id last_hash;
    size_t max_length;
    const char *lengths, *generator;
};

static const struct secret_format dhchap_format = {"DHHC-1:", HASH_SHA512, 64, "32, 48 or 64",
                                                   "nvme gen-dhchap-key"};
static const struct secret_format tls_format = {"NVMeTLSkey-1:", HASH_SHA384, 48, "32 or 48",
                                                "nvme gen-tls-key"};

void secret_forbid_core_dumps(void)
{
    prctl(PR_SET_DUMPABLE, 0);
}

static bool is_valid_length(const struct secret_format *format, size_t length)
{
    return length >= 32 && length <= format->max_length && length % 16 == 0;
}

static int take_bytes(const struct secret_format *format, const uint8_t *bytes, size_t length,
                      struct secret *secret, struct error *error)
{
    uint32_t checksum;

    if (length < CHECKSUM_LENGTH || !is_valid_length(format, length - CHECKSUM_LENGTH))
        return error_set(error, EINVAL, "it does not hold %s bytes and a checksum",
                         format->lengths);
    length -= CHECKSUM_LENGTH;
    memcpy(&checksum, bytes + length, sizeof(checksum));
    if (le32toh(checksum) != crc32_gzip_refl(0, bytes, length))
        return error_set(error, EINVAL, "its checksum is wrong, so it was probably mistyped");
    memcpy(secret->bytes, bytes, length);
    secret->length = (uint8_t)length;
    return 0;
}

static int decode(const struct secret_format *format, const char *text, struct secret *secret,
                  struct error *error)
{
    size_t letters = strspn(text, BASE64_LETTERS);
    size_t padding = strspn(text + letters, "=");
    size_t length = letters + padding;
    const char *rest = text + length + (text[length] == ':');
    uint8_t bytes[MAX_BASE64_LENGTH / 4 * 3];

    if (rest[strspn(rest, WHITE_SPACE)])
        return error_set(error, EINVAL, "it has characters that do not belong in it");
    if (length % 4 || padding > 2 || length > MAX_BASE64_LENGTH)
        return error_set(error, EINVAL, "it is cut short or too long");

    int decoded = EVP_DecodeBlock(bytes, (const uint8_t *)text, (int)length) - (int)padding;
    int result = take_bytes(format, bytes, (size_t)MAX(decoded, 0), secret, error);

    explicit_bzero(bytes, sizeof(bytes));
    return result;
}

static int parse(const struct secret_format *format, const char *text, struct secret *secret,
                 struct error *error)
{
    secret_forbid_core_dumps();
    *secret = (struct secret){0};
    text += strspn(text, WHITE_SPACE);
    if (strncasecmp(text, format->prefix, strlen(format->prefix)) != 0)
        return error_set(error, EINVAL, "it does not start with %s, as the output of `%s` does",
                         format->prefix, format->generator);
    text += strlen(format->prefix);
    if (text[0] != '0' || text[1] < '0' || text[1] > '0' + (int)format->last_hash || text[2] != ':')
        return error_set(error, EINVAL, "its second field is not a hash from 00 to %02d",
                         format->last_hash);
    secret->transform = (uint8_t)(text[1] - '0');
    return decode(format, text + 3, secret, error);
}

int secret_parse_dhchap(const char *text, struct secret *secret, struct error *error)
{
    return parse(&dhchap_format, text, secret, error);
}

int tls_key_parse(const char *text, struct tls_key *key, struct error *error)
{
    *key = (struct tls_key){0};
    return parse(&tls_format, text, &key->secret, error);
}

int tls_key_import(const char *identity, const void *bytes, size_t length, struct tls_key *key,
                   struct error *error)
{
    size_t identity_length = strlen(identity);

    secret_forbid_core_dumps();
    *key = (struct tls_key){0};
    if (identity_length < 9 || identity_length > TLS_MAX_IDENTITY_LENGTH ||
        strncmp(identity, "NVMe", 4) != 0 ||
        (strncmp(identity + 6, "01 ", 3) != 0 && strncmp(identity + 6, "02 ", 3) != 0))
        return error_set(error, EINVAL, "its identity is not one of NVMe/TCP");
    if (identity[5] != 'R')
        return error_set(error, EINVAL,
                         "it was generated for one connection (secure concatenation), and cannot "
                         "be used for another");
    if (!is_valid_length(&tls_format, length))
        return error_set(error, EINVAL, "it does not hold %s bytes", tls_format.lengths);
    memcpy(key->identity, identity, identity_length);
    memcpy(key->secret.bytes, bytes, length);
    key->secret.length = (uint8_t)length;
    return 0;
}

bool secret_equal(const struct secret *a, const struct secret *b)
{
    return a->length == b->length && a->transform == b->transform &&
           memcmp(a->bytes, b->bytes, a->length) == 0;
}

/* The length of the "PREFIX:0H:" that `text` starts with, or 0. */
static size_t heading_length(const char *text)
{
    static const struct secret_format *const formats[] = {&dhchap_format, &tls_format};

    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        size_t length = strlen(formats[i]->prefix);

        if (strncasecmp(text, formats[i]->prefix, length) == 0 && text[length] == '0' &&
            text[length + 1] && text[length + 2] == ':')
            return length + 3;
    }
    return 0;
}

bool secret_is_in(const char *text)
{
    for (; *text; text++) {
        size_t heading = heading_length(text);

        if (heading && strspn(text + heading, BASE64_LETTERS) >= LEAST_TELLING_LENGTH)
            return true;
    }
    return false;
}

/* Words have no capital after a small letter or a digit, and base64 is full of them. */
static bool looks_random(const char *text, size_t length)
{
    for (size_t i = 1; length >= LEAST_TELLING_LENGTH && i < length; i++) {
        if (isupper((unsigned char)text[i]) && isalnum((unsigned char)text[i - 1]) &&
            !isupper((unsigned char)text[i - 1]))
            return true;
    }
    return false;
}

void secret_redact(char *message)
{
    while (*message) {
        size_t heading = heading_length(message);
        char *run = message + heading;
        size_t length = strspn(run, BASE64_LETTERS);
        bool is_prefix = strncasecmp(run, tls_format.prefix, strlen(tls_format.prefix)) == 0;

        if (heading ? length >= strlen(REDACTED) : !is_prefix && looks_random(run, length)) {
            memmove(run + strlen(REDACTED), run + length, strlen(run + length) + 1);
            length = strlen(REDACTED);
            memset(run, '.', length);
        }
        message += MAX(heading + length, 1);
    }
}
