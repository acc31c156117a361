/*
 * A TLS session between the host's side and the target's. The input is a script: each step is a
 * byte whose low bit chooses the sending side and whose next two choose an action, then a size.
 */
#include "fuzz.h"

#include "reachd/transport/tls.h"

enum action {
    ACTION_WRITE,
    ACTION_PASS,
    ACTION_PASS_DAMAGED,
    ACTION_INJECT
};

struct side {
    struct tls_stream *stream;
    size_t written, read; /* the byte at position N of the plain text is N % 251 */
    bool has_failed;
};

static const struct tls_key key = {{32, 0, {7}}, "NVMe0R01 nqn.host nqn.subsystem"};

static bool find_key(void *context, const char *identity, struct tls_key *found)
{
    (void)context;
    *found = key;
    return strcmp(identity, key.identity) == 0;
}

static void write_some(struct side *side, size_t length)
{
    uint8_t *bytes = xcalloc(1, length);

    for (size_t i = 0; i < length; i++)
        bytes[i] = (uint8_t)((side->written + i) % 251);
    side->written += tls_stream_write(side->stream, &(struct iovec){bytes, length}, 1);
    free(bytes);
}

/* Whatever comes out is what the other side wrote, in order. Returns how many bytes were taken. */
static size_t deliver(struct side *side, const struct side *sender, struct iovec bytes)
{
    struct iovec room = tls_stream_input(side->stream);
    size_t length = MIN(bytes.iov_len, room.iov_len);
    uint8_t plain[1000];
    struct error error;
    ssize_t got;

    require(room.iov_len);
    if (!length)
        return 0;
    memcpy(room.iov_base, bytes.iov_base, length);
    tls_stream_received(side->stream, length);
    while ((got = tls_stream_read(side->stream, (struct iovec){plain, sizeof(plain)}, &error)) >
           0) {
        for (ssize_t i = 0; i < got; i++)
            require(plain[i] == side->read++ % 251);
    }
    require(side->read <= sender->written);
    side->has_failed = got < 0;
    return length;
}

static void pass(struct side *from, struct side *to, size_t most, bool damages)
{
    struct iovec bytes = tls_stream_output(from->stream);

    bytes.iov_len = MIN(bytes.iov_len, most);
    if (!bytes.iov_len)
        return;
    ((uint8_t *)bytes.iov_base)[bytes.iov_len - 1] ^= damages;
    tls_stream_sent(from->stream, deliver(to, from, bytes));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    struct side sides[] = {{.stream = tls_stream_connect(&key)},
                           {.stream = tls_stream_accept(find_key, NULL)}};

    for (int steps = 0; steps < 64 && input.size && !sides[0].has_failed && !sides[1].has_failed;
         steps++) {
        uint8_t step = take_byte(&input), injected[UINT8_MAX];
        size_t amount = take_byte(&input);
        struct side *from = &sides[step & 1], *to = &sides[!(step & 1)];
        enum action action = step >> 1 & 3;

        if (action == ACTION_WRITE)
            write_some(from, amount * amount);
        else if (action == ACTION_INJECT)
            deliver(to, from, (struct iovec){injected, take_bytes(&input, injected, amount)});
        else
            pass(from, to, amount * amount, action == ACTION_PASS_DAMAGED);
    }
    tls_stream_free(sides[0].stream);
    tls_stream_free(sides[1].stream);
    return 0;
}
