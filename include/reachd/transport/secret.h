/*
 * The secrets of NVMe/TCP, as nvme-cli writes them. No function here puts any part of a secret in a
 * message. Wipe a copy that is no longer needed with explicit_bzero().
 */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

#define SECRET_MAX_LENGTH 64
/* "NVMe1R02", two NQNs and a digest, with spaces between them. */
#define TLS_MAX_IDENTITY_LENGTH (8 + 1 + 223 + 1 + 223 + 1 + 64)

/* The numbers are those of the secrets' text and of the protocols. */
enum hash_id {
    HASH_NONE,
    HASH_SHA256,
    HASH_SHA384,
    HASH_SHA512
};

/* In bytes; 0 for HASH_NONE and for unknown numbers. */
size_t hash_length(enum hash_id hash);

struct secret {
    uint8_t length;    /* 0 if there is no secret */
    uint8_t transform; /* the enum hash_id that turns it into a key for one NQN */
    uint8_t bytes[SECRET_MAX_LENGTH];
};

struct tls_key {
    struct secret secret;
    /* Empty for a key as it was configured; otherwise the one that it has been derived for. */
    char identity[TLS_MAX_IDENTITY_LENGTH + 1];
};

/*
 * From now on the process writes no core dump and cannot be traced by its user. The functions below
 * call this; call it earlier if a secret is about to be read into memory.
 */
void secret_forbid_core_dumps(void);

/*
 * These ignore white space around the text. They fail with -EINVAL and a phrase such as "its
 * checksum is wrong", which the caller puts after the name of the setting.
 */
int secret_parse_dhchap(const char *text, struct secret *secret, struct error *error);
int tls_key_parse(const char *text, struct tls_key *key, struct error *error);

/*
 * Takes a key as Linux's keyring holds it.
 * The description is its identity, and the payload its bytes.
 */
int tls_key_import(const char *identity, const void *bytes, size_t length, struct tls_key *key,
                   struct error *error);

bool secret_equal(const struct secret *a, const struct secret *b);

/* Whether the text of a secret of either kind begins anywhere in `text`. */
bool secret_is_in(const char *text);
/* Shortens to "..." every part of `message` that could be a secret, or a piece of one. */
void secret_redact(char *message);
