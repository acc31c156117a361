#include "authentication.h"

#include "reachd/nvme/tcp_pdu.h"

#include <errno.h>
#include <nvme/types.h>
#include <string.h>

/* Dword 10 of both commands: security protocol E9h, and 01h in both of its specific fields. */
#define NVME_SECURITY_PROTOCOL 0xe9010100U
#define PROTOCOL_DHCHAP 1
#define REASON_FAILURE 1

/* The message's type in the high byte, and its identifier in the low one. */
enum message_kind {
    MESSAGE_NEGOTIATE = 0x0000,
    MESSAGE_FAILURE2 = 0x00f0,
    MESSAGE_FAILURE1 = 0x00f1,
    MESSAGE_CHALLENGE = 0x0101,
    MESSAGE_REPLY = 0x0102,
    MESSAGE_SUCCESS1 = 0x0103,
    MESSAGE_SUCCESS2 = 0x0104,
};

enum explanation {
    AUTHENTICATION_FAILED = 1,
    PROTOCOL_NOT_USABLE,
    CONCATENATION_MISMATCH,
    HASH_NOT_USABLE,
    GROUP_NOT_USABLE,
    INCORRECT_PAYLOAD,
    INCORRECT_MESSAGE,
};

struct heading {
    uint16_t kind; /* big-endian, unlike every other field */
    uint16_t reserved;
    uint16_t transaction;
};

struct negotiate {
    struct heading heading;
    uint8_t secure_channel, protocol_count;
    uint8_t protocol, reserved, hash_count, group_count;
    uint8_t hashes[30], groups[30];
};

struct failure {
    struct heading heading;
    uint8_t reason, explanation;
};

/* The start of the four messages of DH-HMAC-CHAP. Their values follow it. */
struct fields {
    struct heading heading;
    uint8_t hash_length, reserved;
    union {
        uint8_t hash;          /* Challenge */
        uint8_t has_challenge; /* Reply */
        uint8_t has_response;  /* Success1 */
    };
    uint8_t group;
    uint16_t dh_length;
    uint32_t sequence;
};

static_assert(sizeof(struct negotiate) == 72 && sizeof(struct failure) == 8, "common messages");
static_assert(sizeof(struct fields) == 16, "DH-HMAC-CHAP messages");

static struct heading heading_for(const struct authentication *auth, enum message_kind kind)
{
    return (struct heading){.kind = htobe16(kind),
                            .transaction = htole16(auth->session.transaction)};
}

static void put_message(struct authentication *auth, const void *message, size_t length)
{
    memcpy(auth->message, message, length);
    auth->send_length = (uint32_t)length;
}

static void move_to(struct authentication *auth, enum auth_state state)
{
    assert(authentication_awaits_answer(auth) && state > auth->state);
    auth->state = state;
    if (!authentication_awaits_answer(auth))
        explicit_bzero(&auth->session.key, sizeof(auth->session.key));
}

/* Ends the transaction, and tells the controller why. */
static void refuse(struct authentication *auth, enum explanation explanation, const char *why)
{
    const struct failure failure = {heading_for(auth, MESSAGE_FAILURE2), REASON_FAILURE,
                                    (uint8_t)explanation};

    error_format(&auth->error, explanation == AUTHENTICATION_FAILED ? EKEYREJECTED : EPROTO,
                 "authentication failed: %s", why);
    put_message(auth, &failure, sizeof(failure));
    move_to(auth, AUTH_FAILED);
}

void authentication_start(struct authentication *auth, const struct tcp_settings *settings,
                          uint16_t transaction)
{
    *auth = (struct authentication){.state = AUTH_AWAITS_CHALLENGE,
                                    .settings = settings,
                                    .session = {.host_nqn = settings->host.nqn,
                                                .subsystem_nqn = settings->url.nqn,
                                                .transaction = transaction}};

    /* Some targets take the first that they know, so the null group comes last. */
    const struct negotiate negotiate = {
        .heading = heading_for(auth, MESSAGE_NEGOTIATE),
        .protocol_count = 1,
        .protocol = PROTOCOL_DHCHAP,
        .hash_count = 3,
        .group_count = DH_GROUP_COUNT,
        .hashes = {HASH_SHA512, HASH_SHA384, HASH_SHA256},
        .groups = {DH_FFDHE3072, DH_FFDHE4096, DH_FFDHE6144, DH_FFDHE8192, DH_FFDHE2048, DH_NULL}};

    put_message(auth, &negotiate, sizeof(negotiate));
}

bool authentication_awaits_answer(const struct authentication *auth)
{
    return auth->state == AUTH_AWAITS_CHALLENGE || auth->state == AUTH_AWAITS_VERDICT;
}

static const char *explain_failure(const struct authentication *auth, uint8_t explanation)
{
    static const char *const texts[] = {
        [PROTOCOL_NOT_USABLE] = "the target does not offer DH-HMAC-CHAP to this host",
        [CONCATENATION_MISMATCH] = "the target wants secure concatenation; reachd needs a tls-key",
        [HASH_NOT_USABLE] = "the target accepts none of SHA-256, SHA-384 and SHA-512",
        [GROUP_NOT_USABLE] = "the target accepts none of the ffdhe groups, nor the null group",
        [INCORRECT_PAYLOAD] = "the target found a message of reachd's malformed",
        [INCORRECT_MESSAGE] = "the target expected another message",
    };

    if (explanation < ARRAY_SIZE(texts) && texts[explanation])
        return texts[explanation];
    if (auth->settings->controller_secret.length)
        return "the target refused the dhchap-secret, or has no controller secret for this host";
    return "the target refused the dhchap-secret";
}

static void take_failure(struct authentication *auth)
{
    error_format(&auth->error, EKEYREJECTED, "authentication as %s failed: %s",
                 auth->session.host_nqn,
                 explain_failure(auth, auth->message[offsetof(struct failure, explanation)]));
    move_to(auth, AUTH_FAILED);
}

static const char *challenge_fault(const struct fields *challenge)
{
    uint16_t dh_length = le16toh(challenge->dh_length);

    if (!hash_length(challenge->hash) || challenge->hash_length != hash_length(challenge->hash))
        return "the target's challenge has an unknown hash, or a wrong length";
    if (!challenge->sequence)
        return "the target's challenge has no sequence number";
    if (challenge->group >= DH_GROUP_COUNT)
        return "the target's challenge has an unknown group";
    if (dh_length > dh_group_length(challenge->group) || (challenge->group && !dh_length))
        return "the target's Diffie-Hellman value does not fit its group";
    return NULL;
}

/* Sets the session's key, and writes our public value. */
static bool exchange_keys(struct authentication *auth, const struct fields *challenge,
                          uint8_t *public_value)
{
    const uint8_t *peer_value = auth->message + sizeof(*challenge) + challenge->hash_length;
    struct dh_key *key = dh_key_generate(challenge->group, public_value);
    bool agreed = key && dh_key_agree(key, peer_value, le16toh(challenge->dh_length),
                                      challenge->hash, &auth->session.key);

    dh_key_free(key);
    return agreed;
}

/* Our sequence number is never zero, which to Linux's target means secure concatenation. */
static bool put_reply(struct authentication *auth, const struct dhchap_challenge *challenge,
                      const uint8_t *public_value, size_t dh_length)
{
    size_t length = hash_length(auth->session.hash);
    uint8_t *response = auth->message + sizeof(struct fields), *own_challenge = response + length;
    bool generated = dhchap_challenge_generate(&auth->own_challenge);
    const struct fields reply = {.heading = heading_for(auth, MESSAGE_REPLY),
                                 .hash_length = (uint8_t)length,
                                 .has_challenge = auth->settings->controller_secret.length > 0,
                                 .dh_length = htole16((uint16_t)dh_length),
                                 .sequence = htole32(auth->own_challenge.sequence)};

    memset(auth->message, 0, sizeof(auth->message));
    put_message(auth, &reply, sizeof(reply));
    if (reply.has_challenge)
        memcpy(own_challenge, auth->own_challenge.value, length);
    memcpy(own_challenge + length, public_value, dh_length);
    auth->send_length += (uint32_t)(2 * length + dh_length);
    return generated && dhchap_respond(&auth->session, DHCHAP_HOST, &auth->settings->host_secret,
                                       challenge, response);
}

static void take_challenge(struct authentication *auth, const struct fields *fields)
{
    struct dhchap_challenge challenge = {.sequence = le32toh(fields->sequence)};
    uint8_t public_value[DH_MAX_LENGTH];
    const char *fault = challenge_fault(fields);

    if (fault) {
        refuse(auth, INCORRECT_PAYLOAD, fault);
        return;
    }
    auth->session.hash = fields->hash;
    memcpy(challenge.value, auth->message + sizeof(*fields), fields->hash_length);
    if (fields->group != DH_NULL && !exchange_keys(auth, fields, public_value))
        refuse(auth, INCORRECT_PAYLOAD, "the target's Diffie-Hellman value is not a safe one");
    else if (!put_reply(auth, &challenge, public_value, dh_group_length(fields->group)))
        refuse(auth, HASH_NOT_USABLE, "OpenSSL cannot compute the response");
    else
        move_to(auth, AUTH_AWAITS_VERDICT);
}

static void take_verdict(struct authentication *auth, const struct fields *fields)
{
    const struct secret *secret = &auth->settings->controller_secret;
    const struct fields success = {.heading = heading_for(auth, MESSAGE_SUCCESS2)};

    if (!secret->length) {
        move_to(auth, AUTH_SUCCEEDED);
    } else if (!(fields->has_response & 1)) {
        refuse(auth, AUTHENTICATION_FAILED,
               "the target did not prove that it has the dhchap-ctrl-secret");
    } else if (fields->hash_length != hash_length(auth->session.hash) ||
               !dhchap_verify(&auth->session, DHCHAP_CONTROLLER, secret, &auth->own_challenge,
                              auth->message + sizeof(*fields))) {
        refuse(auth, AUTHENTICATION_FAILED,
               "the target's secret is not the dhchap-ctrl-secret, so it may be an impostor");
    } else {
        put_message(auth, &success, sizeof(success));
        move_to(auth, AUTH_SUCCEEDED);
    }
}

bool authentication_has_challenge(const struct authentication *auth)
{
    struct heading heading;

    memcpy(&heading, auth->message, sizeof(heading));
    return be16toh(heading.kind) == MESSAGE_CHALLENGE;
}

void authentication_take_answer(struct authentication *auth)
{
    bool awaits_challenge = auth->state == AUTH_AWAITS_CHALLENGE;
    struct fields fields;

    memcpy(&fields, auth->message, sizeof(fields));
    auth->send_length = 0;
    if (be16toh(fields.heading.kind) == MESSAGE_FAILURE1)
        take_failure(auth);
    else if (be16toh(fields.heading.kind) !=
             (awaits_challenge ? MESSAGE_CHALLENGE : MESSAGE_SUCCESS1))
        refuse(auth, INCORRECT_MESSAGE, "the target sent a message out of turn");
    else if (le16toh(fields.heading.transaction) != auth->session.transaction)
        refuse(auth, INCORRECT_PAYLOAD, "the target answered for another transaction");
    else if (awaits_challenge)
        take_challenge(auth, &fields);
    else
        take_verdict(auth, &fields);
}

static struct nvme_command command_of(uint8_t type, uint32_t length)
{
    return (struct nvme_command){.opcode = TCP_FABRICS_OPCODE,
                                 .nsid = type,
                                 .cdw10 = NVME_SECURITY_PROTOCOL,
                                 .cdw11 = length};
}

struct nvme_command authentication_send_command(const struct authentication *auth)
{
    return command_of(nvme_fabrics_type_auth_send, auth->send_length);
}

struct nvme_command authentication_receive_command(void)
{
    return command_of(nvme_fabrics_type_auth_receive, AUTH_MESSAGE_SIZE);
}
