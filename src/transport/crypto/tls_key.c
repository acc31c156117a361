/* From a configured key to a retained one, its identity, and the key that TLS uses. */
#include "reachd/transport/tls.h"

#include "hash.h"

#include <openssl/core_names.h>
#include <openssl/kdf.h>
#include <stdio.h>
#include <string.h>

#define LABEL_PREFIX "tls13 "
#define MAX_LABEL_LENGTH 32
#define DIGEST_TEXT_SIZE (SECRET_MAX_LENGTH / 3 * 4 + 5)

/*
 * The legacy form has a little-endian length, and no length before the label or the context. A
 * version 0 identity can pass 255 bytes, which the RFC's form cannot state; libnvme and SPDK then
 * keep the low byte.
 */
static size_t encode_label(uint8_t *out, bool is_legacy, uint8_t key_length, const char *label,
                           const char *context)
{
    uint8_t *next = out;

    *next++ = is_legacy ? key_length : 0;
    *next++ = is_legacy ? 0 : key_length;
    if (!is_legacy)
        *next++ = (uint8_t)strlen(label);
    next = mempcpy(next, label, strlen(label));
    if (!is_legacy)
        *next++ = (uint8_t)strlen(context);
    next = mempcpy(next, context, strlen(context));
    return (size_t)(next - out);
}

/* HKDF-Extract without a salt, then HKDF-Expand-Label to the length of `input`. */
static bool derive(enum hash_id hash, bool is_legacy, const struct secret *input, const char *label,
                   const char *context, struct secret *output)
{
    uint8_t info[4 + MAX_LABEL_LENGTH + TLS_MAX_IDENTITY_LENGTH];
    size_t info_length = encode_label(info, is_legacy, input->length, label, context);
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST,
                                         (char *)EVP_MD_get0_name(hash_algorithm(hash)), 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (void *)input->bytes, input->length),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, info, info_length),
        OSSL_PARAM_construct_end()};
    EVP_KDF *hkdf = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_HKDF, NULL);
    EVP_KDF_CTX *kdf = hkdf ? EVP_KDF_CTX_new(hkdf) : NULL;
    bool worked = kdf && EVP_KDF_derive(kdf, output->bytes, input->length, parameters) > 0;

    output->length = input->length;
    EVP_KDF_CTX_free(kdf);
    EVP_KDF_free(hkdf);
    return worked;
}

static bool describe_digest(enum hash_id hash, const struct secret *retained, const char *host_nqn,
                            const char *subsystem_nqn, char text[DIGEST_TEXT_SIZE])
{
    const struct iovec parts[] = {text_part(host_nqn), text_part(" "), text_part(subsystem_nqn),
                                  text_part(" " FABRICS_SEED)};
    uint8_t digest[SECRET_MAX_LENGTH];

    return hmac_compute(hash, retained, parts, ARRAY_SIZE(parts), digest) &&
           EVP_EncodeBlock((uint8_t *)text, digest, (int)hash_length(hash)) > 0;
}

static bool derive_from_retained(const struct secret *retained, struct tls_key_form form,
                                 const char *host_nqn, const char *subsystem_nqn,
                                 struct tls_key *key)
{
    enum hash_id hash = retained->length == hash_length(HASH_SHA256) ? HASH_SHA256 : HASH_SHA384;
    bool has_digest = form.identity_version > 0;
    char digest[DIGEST_TEXT_SIZE] = "", context[3 + DIGEST_TEXT_SIZE];

    if (has_digest && !describe_digest(hash, retained, host_nqn, subsystem_nqn, digest))
        return false;
    snprintf(key->identity, sizeof(key->identity), "NVMe%dR%02d %s %s%s%.64s", has_digest, hash,
             host_nqn, subsystem_nqn, has_digest ? " " : "", digest);
    snprintf(context, sizeof(context), "%02d %s", hash, digest);
    return derive(hash, form.is_legacy, retained, LABEL_PREFIX "nvme-tls-psk",
                  has_digest ? context : key->identity, &key->secret);
}

bool tls_key_derive(const struct secret *configured, struct tls_key_form form, const char *host_nqn,
                    const char *subsystem_nqn, struct tls_key *key)
{
    struct secret retained = *configured;

    *key = (struct tls_key){0};

    bool worked = (configured->transform == HASH_NONE ||
                   derive(configured->transform, form.is_legacy, configured, LABEL_PREFIX "HostNQN",
                          host_nqn, &retained)) &&
                  derive_from_retained(&retained, form, host_nqn, subsystem_nqn, key);

    explicit_bzero(&retained, sizeof(retained));
    return worked;
}
