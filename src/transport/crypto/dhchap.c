#include "reachd/transport/dhchap.h"

#include "hash.h"

#include <endian.h>
#include <openssl/core_names.h>
#include <openssl/dh.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

/* Twice the strength of the largest group and more, at a sixteenth of a full exponent's cost. */
#define PRIVATE_KEY_BITS 512

struct dh_key {
    EVP_PKEY *pair;
};

const char *const dh_group_names[] = {"null",      "ffdhe2048", "ffdhe3072", "ffdhe4096",
                                      "ffdhe6144", "ffdhe8192", NULL};

size_t dh_group_length(enum dh_group group)
{
    static const uint16_t bits[DH_GROUP_COUNT] = {0, 2048, 3072, 4096, 6144, 8192};

    return group < DH_GROUP_COUNT ? bits[group] / 8 : 0;
}

static EVP_PKEY *generate_pair(enum dh_group group)
{
    int bits = PRIVATE_KEY_BITS;
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, (char *)dh_group_names[group],
                                         0),
        OSSL_PARAM_construct_int(OSSL_PKEY_PARAM_DH_PRIV_LEN, &bits), OSSL_PARAM_construct_end()};
    EVP_PKEY_CTX *context = EVP_PKEY_CTX_new_from_name(NULL, "DH", NULL);
    EVP_PKEY *pair = NULL;

    if (context && EVP_PKEY_keygen_init(context) > 0 &&
        EVP_PKEY_CTX_set_params(context, parameters) > 0)
        EVP_PKEY_generate(context, &pair);
    EVP_PKEY_CTX_free(context);
    return pair;
}

struct dh_key *dh_key_generate(enum dh_group group, uint8_t *public_value)
{
    struct dh_key *key = xcalloc(1, sizeof(*key));
    BIGNUM *number = NULL;

    key->pair = generate_pair(group);
    if (!key->pair || !EVP_PKEY_get_bn_param(key->pair, OSSL_PKEY_PARAM_PUB_KEY, &number) ||
        BN_bn2binpad(number, public_value, (int)dh_group_length(group)) < 0) {
        dh_key_free(key);
        key = NULL;
    }
    BN_free(number);
    return key;
}

/* The primes are safe ones, so the quick check, which refuses 0, 1 and p - 1 or more, is enough. */
static EVP_PKEY *import_peer(const struct dh_key *key, const uint8_t *value, size_t length)
{
    size_t full_length = (size_t)EVP_PKEY_get_size(key->pair);
    uint8_t padded[DH_MAX_LENGTH] = {0};

    if (length > full_length)
        return NULL;
    memcpy(padded + full_length - length, value, length);

    EVP_PKEY *peer = EVP_PKEY_new();
    bool is_set = peer && EVP_PKEY_copy_parameters(peer, key->pair) > 0 &&
                  EVP_PKEY_set1_encoded_public_key(peer, padded, full_length) > 0;
    EVP_PKEY_CTX *context = is_set ? EVP_PKEY_CTX_new_from_pkey(NULL, peer, NULL) : NULL;

    if (!context || EVP_PKEY_public_check_quick(context) <= 0) {
        EVP_PKEY_free(peer);
        peer = NULL;
    }
    EVP_PKEY_CTX_free(context);
    return peer;
}

bool dh_key_agree(const struct dh_key *key, const uint8_t *peer_value, size_t length,
                  enum hash_id hash, struct secret *session_key)
{
    EVP_PKEY *peer = import_peer(key, peer_value, length);
    EVP_PKEY_CTX *context = peer ? EVP_PKEY_CTX_new_from_pkey(NULL, key->pair, NULL) : NULL;
    uint8_t shared[DH_MAX_LENGTH];
    size_t shared_length = sizeof(shared);
    /* Leading zeroes count. Without the padding, one transaction in 256 would fail. */
    bool worked =
        context && EVP_PKEY_derive_init(context) > 0 && EVP_PKEY_CTX_set_dh_pad(context, 1) > 0 &&
        EVP_PKEY_derive_set_peer_ex(context, peer, 0) > 0 &&
        EVP_PKEY_derive(context, shared, &shared_length) > 0 &&
        EVP_Digest(shared, shared_length, session_key->bytes, NULL, hash_algorithm(hash), NULL);

    session_key->length = worked ? (uint8_t)hash_length(hash) : 0;
    explicit_bzero(shared, sizeof(shared));
    EVP_PKEY_CTX_free(context);
    EVP_PKEY_free(peer);
    return worked;
}

void dh_key_free(struct dh_key *key)
{
    if (key)
        EVP_PKEY_free(key->pair);
    free(key);
}

bool dhchap_challenge_generate(struct dhchap_challenge *challenge)
{
    bool worked = RAND_bytes((uint8_t *)challenge, sizeof(*challenge)) > 0;

    challenge->sequence = MAX(challenge->sequence, 1);
    return worked;
}

/* A transformed key is as long as the transform's hash, whatever the length of the secret. */
static bool key_from_secret(const struct secret *secret, const char *nqn, struct secret *key)
{
    const struct iovec parts[] = {text_part(nqn), text_part(FABRICS_SEED)};

    *key = *secret;
    if (secret->transform == HASH_NONE)
        return true;
    key->length = (uint8_t)hash_length(secret->transform);
    return hmac_compute(secret->transform, secret, parts, ARRAY_SIZE(parts), key->bytes);
}

static bool augment_challenge(const struct dhchap_session *session,
                              const struct dhchap_challenge *challenge, uint8_t *out)
{
    const struct iovec value = {(void *)challenge->value, hash_length(session->hash)};

    if (session->key.length)
        return hmac_compute(session->hash, &session->key, &value, 1, out);
    memcpy(out, value.iov_base, value.iov_len);
    return true;
}

bool dhchap_respond(const struct dhchap_session *session, enum dhchap_prover prover,
                    const struct secret *secret, const struct dhchap_challenge *challenge,
                    uint8_t *response)
{
    bool is_host = prover == DHCHAP_HOST;
    const char *own_nqn = is_host ? session->host_nqn : session->subsystem_nqn;
    uint32_t sequence = htole32(challenge->sequence);
    uint16_t transaction = htole16(session->transaction);
    uint8_t augmented[SECRET_MAX_LENGTH], no_secure_channel = 0, separator = 0;
    const struct iovec parts[] = {{augmented, hash_length(session->hash)},
                                  {&sequence, sizeof(sequence)},
                                  {&transaction, sizeof(transaction)},
                                  {&no_secure_channel, 1},
                                  text_part(is_host ? "HostHost" : "Controller"),
                                  text_part(own_nqn),
                                  {&separator, 1},
                                  text_part(is_host ? session->subsystem_nqn : session->host_nqn)};
    struct secret key;
    bool worked = key_from_secret(secret, own_nqn, &key) &&
                  augment_challenge(session, challenge, augmented) &&
                  hmac_compute(session->hash, &key, parts, ARRAY_SIZE(parts), response);

    explicit_bzero(&key, sizeof(key));
    return worked;
}

bool dhchap_verify(const struct dhchap_session *session, enum dhchap_prover prover,
                   const struct secret *secret, const struct dhchap_challenge *challenge,
                   const uint8_t *response)
{
    uint8_t expected[SECRET_MAX_LENGTH];

    return dhchap_respond(session, prover, secret, challenge, expected) &&
           CRYPTO_memcmp(expected, response, hash_length(session->hash)) == 0;
}
