/*
 * The arithmetic of DH-HMAC-CHAP, for either side. No messages and no I/O. A function that returns
 * false or NULL without a stated reason does so because OpenSSL failed.
 */
#pragma once

#include "reachd/transport/secret.h"

#define DH_MAX_LENGTH 1024

/* The groups of RFC 7919, by their numbers in the protocol. */
enum dh_group {
    DH_NULL,
    DH_FFDHE2048,
    DH_FFDHE3072,
    DH_FFDHE4096,
    DH_FFDHE6144,
    DH_FFDHE8192,
    DH_GROUP_COUNT
};

/* "null", "ffdhe2048" and so on, ending with NULL. */
extern const char *const dh_group_names[];

/* The bytes of a value of the group; 0 for the null group and for unknown ones. */
size_t dh_group_length(enum dh_group group);

struct dh_key;

/* Makes a private key, and writes the public value at the group's full length. Slow. */
struct dh_key *dh_key_generate(enum dh_group group, uint8_t *public_value);
/* The hash of the value that both sides share. False also for an unsafe `peer_value`. Slow. */
bool dh_key_agree(const struct dh_key *key, const uint8_t *peer_value, size_t length,
                  enum hash_id hash, struct secret *session_key);
/* NULL is allowed. */
void dh_key_free(struct dh_key *key);

/* What both proofs of one transaction rest on. */
struct dhchap_session {
    const char *host_nqn, *subsystem_nqn;
    uint16_t transaction;
    enum hash_id hash;
    struct secret key; /* from dh_key_agree(); empty with the null group */
};

struct dhchap_challenge {
    uint32_t sequence;
    uint8_t value[SECRET_MAX_LENGTH]; /* as long as the session's hash */
};

enum dhchap_prover {
    DHCHAP_HOST,
    DHCHAP_CONTROLLER
};

/* A random value, and a random sequence number other than zero. */
bool dhchap_challenge_generate(struct dhchap_challenge *challenge);

/* The response, as long as the session's hash, which proves that `prover` has `secret`. */
bool dhchap_respond(const struct dhchap_session *session, enum dhchap_prover prover,
                    const struct secret *secret, const struct dhchap_challenge *challenge,
                    uint8_t *response);
/* Whether `response` is that one. The time taken does not tell how much of it was right. */
bool dhchap_verify(const struct dhchap_session *session, enum dhchap_prover prover,
                   const struct secret *secret, const struct dhchap_challenge *challenge,
                   const uint8_t *response);
