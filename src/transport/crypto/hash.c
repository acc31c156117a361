#include "hash.h"

#include <assert.h>
#include <openssl/core_names.h>
#include <string.h>

size_t hash_length(enum hash_id hash)
{
    static const uint8_t lengths[] = {[HASH_SHA256] = 32, [HASH_SHA384] = 48, [HASH_SHA512] = 64};

    return hash < ARRAY_SIZE(lengths) ? lengths[hash] : 0;
}

const EVP_MD *hash_algorithm(enum hash_id hash)
{
    assert(hash_length(hash));
    if (hash == HASH_SHA256)
        return EVP_sha256();
    return hash == HASH_SHA384 ? EVP_sha384() : EVP_sha512();
}

bool hmac_compute(enum hash_id hash, const struct secret *key, const struct iovec *parts,
                  size_t count, uint8_t *out)
{
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST,
                                         (char *)EVP_MD_get0_name(hash_algorithm(hash)), 0),
        OSSL_PARAM_construct_end()};
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, OSSL_MAC_NAME_HMAC, NULL);
    EVP_MAC_CTX *context = hmac ? EVP_MAC_CTX_new(hmac) : NULL;
    bool worked = context && EVP_MAC_init(context, key->bytes, key->length, parameters);
    size_t length;

    for (size_t i = 0; worked && i < count; i++)
        worked = EVP_MAC_update(context, parts[i].iov_base, parts[i].iov_len);
    worked = worked && EVP_MAC_final(context, out, &length, hash_length(hash));
    EVP_MAC_CTX_free(context);
    EVP_MAC_free(hmac);
    return worked;
}

struct iovec text_part(const char *text)
{
    return (struct iovec){(void *)text, strlen(text)};
}
