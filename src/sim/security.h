/* How a port protects its connections: digests, authentication and TLS. */
#pragma once

#include "reachd/transport/dhchap.h"
#include "reachd/transport/tls.h"

#define SECURITY_KEYS                                                                           \
    "digests", "dhchap_secret", "dhchap_ctrl_secret", "dhchap_hash", "dhchap_group", "tls_key", \
        "tls_identity", "tls_derivation"

/* All zero for a port that agrees to digests and asks for nothing. */
struct security {
    bool declines_digests;
    struct secret host_secret, controller_secret; /* the same for every host */
    enum hash_id hash;                            /* HASH_NONE stands for SHA-256 */
    enum dh_group group;
    struct secret tls_key;
    struct tls_key_form tls_form;
};

struct reader;

/* Changes what the reader's map names. */
void read_security(struct reader *reader, struct security *security);
