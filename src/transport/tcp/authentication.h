/*
 * The host's side of one DH-HMAC-CHAP transaction: what to send, and what the answers mean. No I/O.
 *
 *   Negotiate ->, <- Challenge, Reply ->, <- Success1, and in two-way authentication Success2 ->
 */
#pragma once

#include "reachd/transport/dhchap.h"
#include "reachd/transport/tcp.h"

/* A Reply with the longest hash and group is the longest message. */
#define AUTH_MESSAGE_SIZE (16 + 2 * SECRET_MAX_LENGTH + DH_MAX_LENGTH)

enum auth_state {
    AUTH_IDLE,
    AUTH_AWAITS_CHALLENGE,
    AUTH_AWAITS_VERDICT,
    AUTH_SUCCEEDED,
    AUTH_FAILED, /* `error` says why: EKEYREJECTED if a secret is wrong */
};

struct authentication {
    enum auth_state state;
    const struct tcp_settings *settings;
    struct dhchap_session session;
    struct dhchap_challenge own_challenge;
    struct error error;
    /* In any state, the first `send_length` bytes go to the controller before anything else. */
    uint32_t send_length;
    uint8_t message[AUTH_MESSAGE_SIZE];
};

/* `settings` have a host secret, and are borrowed until the transaction ends. */
void authentication_start(struct authentication *auth, const struct tcp_settings *settings,
                          uint16_t transaction);

bool authentication_awaits_answer(const struct authentication *auth);
/* Whether the answer in `message` is the one that is slow to take. */
bool authentication_has_challenge(const struct authentication *auth);

/*
 * Takes the controller's answer, which has been received into `message` and padded with zeroes. It
 * may compute for many milliseconds, and can run on any thread.
 */
void authentication_take_answer(struct authentication *auth);

/* Authentication Send for the first `send_length` bytes of `message`; Receive for all of it. */
struct nvme_command authentication_send_command(const struct authentication *auth);
struct nvme_command authentication_receive_command(void);
