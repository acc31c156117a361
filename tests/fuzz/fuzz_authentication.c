/*
 * A controller's answers in DH-HMAC-CHAP. The first byte's low bit asks for two-way authentication.
 * Each answer follows its length, in units of 8 bytes.
 */
#include "fuzz.h"

#include "transport/tcp/authentication.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    bool is_two_way = take_byte(&input) & 1;
    const struct tcp_settings settings = {.host.nqn = "nqn.host",
                                          .url.nqn = "nqn.subsystem",
                                          .host_secret = {32, HASH_SHA512, {1}},
                                          .controller_secret = {is_two_way ? 48 : 0, 0, {2}}};
    struct authentication *auth = xcalloc(1, sizeof(*auth));

    authentication_start(auth, &settings, 1);
    for (int answers = 0; authentication_awaits_answer(auth); answers++) {
        size_t length = 8 * (size_t)take_byte(&input);

        require(answers < 2);
        memset(auth->message, 0, sizeof(auth->message));
        take_bytes(&input, auth->message, MIN(length, sizeof(auth->message)));
        authentication_take_answer(auth);
        require(auth->send_length <= sizeof(auth->message));
    }
    /* The input cannot know our challenge, and so cannot answer it. */
    require(auth->state == AUTH_FAILED ? auth->error.message[0] : !is_two_way);
    free(auth);
    return 0;
}
