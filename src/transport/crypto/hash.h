/* Hashes and HMACs by their NVMe identifiers. */
#pragma once

#include "reachd/transport/secret.h"

#include <openssl/evp.h>
#include <sys/uio.h>

/* Ends the text from which a secret's transform, and a TLS identity's digest, are computed. */
#define FABRICS_SEED "NVMe-over-Fabrics"

/* `hash` is not HASH_NONE. */
const EVP_MD *hash_algorithm(enum hash_id hash);

/*
 * The HMAC of the parts laid end to end; `out` takes hash_length() bytes.
 * False if OpenSSL fails.
 */
bool hmac_compute(enum hash_id hash, const struct secret *key, const struct iovec *parts,
                  size_t count, uint8_t *out);

/* A text as one of those parts, without its NUL. */
struct iovec text_part(const char *text);
