/* The answers that a controller must not get away with. Right ones are tested against Linux. */
#include "unit.h"

#include "transport/tcp/authentication.h"

#include <errno.h>
#include <openssl/sha.h>

#define TRANSACTION 9
#define AT_DH_VALUE (16 + 32)

static const struct tcp_settings settings = {.host.nqn = "nqn.host",
                                             .url.nqn = "nqn.subsystem",
                                             .host_secret = {32, HASH_NONE, {1}},
                                             .controller_secret = {32, HASH_NONE, {2}}};

/* With SHA-256 and ffdhe2048, and a Diffie-Hellman value of 2. */
static void receive_challenge(struct authentication *auth)
{
    static const uint8_t fields[] = {1, 1, 0, 0, TRANSACTION, 0, 32, 0, 1, 1, 0, 1, 5, 0, 0, 0};

    authentication_start(auth, &settings, TRANSACTION);
    memset(auth->message, 0, sizeof(auth->message));
    memcpy(auth->message, fields, sizeof(fields));
    auth->message[AT_DH_VALUE + 255] = 2;
}

static void assert_refused(struct authentication *auth, const char *words, uint8_t explanation)
{
    const uint8_t failure[] = {0, 0xf0, 0, 0, TRANSACTION, 0, 1, explanation};

    authentication_take_answer(auth);
    assert_int_equal(auth->state, AUTH_FAILED);
    assert_contains(auth->error.message, words);
    assert_int_equal(auth->send_length, sizeof(failure));
    assert_memory_equal(auth->message, failure, sizeof(failure));
}

static void a_malformed_challenge_gets_no_response(void **state)
{
    static const struct {
        size_t at;
        uint8_t value, explanation;
        const char *words;
    } cases[] = {
        {1, 3, 7, "out of turn"},
        {4, TRANSACTION + 1, 6, "another transaction"},
        {6, 64, 6, "wrong length"},
        {8, 4, 6, "unknown hash"},
        {9, 6, 6, "unknown group"},
        {9, 0, 6, "does not fit"},
        {11, 0, 6, "does not fit"},
        {11, 255, 6, "does not fit"},
        {12, 0, 6, "no sequence number"},
        {AT_DH_VALUE + 255, 0, 6, "not a safe one"},
        {AT_DH_VALUE + 255, 1, 6, "not a safe one"},
    };
    struct authentication auth;

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        receive_challenge(&auth);
        auth.message[cases[i].at] = cases[i].value;
        assert_refused(&auth, cases[i].words, cases[i].explanation);
    }
    receive_challenge(&auth);
    memset(auth.message + AT_DH_VALUE, 0xff, 256);
    assert_refused(&auth, "not a safe one", 6);
}

static void our_own_response_is_no_proof_of_the_controller(void **state)
{
    static const uint8_t success[16] = {1, 3, 0, 0, TRANSACTION, 0, 32, 0, 1};
    struct authentication auth;

    (void)state;
    receive_challenge(&auth);
    authentication_take_answer(&auth);
    assert_int_equal(auth.state, AUTH_AWAITS_VERDICT);
    assert_int_equal(auth.send_length, 16 + 2 * 32 + 256);
    memcpy(auth.message, success, sizeof(success));
    assert_refused(&auth, "impostor", 1);
    assert_int_equal(auth.error.code, EKEYREJECTED);
}

/* The generator is 2, so the value shared with a peer whose value is 2 is our own public one. */
static void leading_zeroes_of_the_shared_value_are_hashed(void **state)
{
    uint8_t public_value[256] = {1}, digest[32];
    struct dh_key *key = NULL;
    struct secret session_key;

    (void)state;
    while (public_value[0]) {
        dh_key_free(key);
        key = dh_key_generate(DH_FFDHE2048, public_value);
        assert_non_null(key);
    }
    assert_true(dh_key_agree(key, (const uint8_t[]){2}, 1, HASH_SHA256, &session_key));
    SHA256(public_value, sizeof(public_value), digest);
    assert_memory_equal(session_key.bytes, digest, sizeof(digest));
    dh_key_free(key);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_malformed_challenge_gets_no_response),
        cmocka_unit_test(our_own_response_is_no_proof_of_the_controller),
        cmocka_unit_test(leading_zeroes_of_the_shared_value_are_hashed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
