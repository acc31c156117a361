/*
 * NVMe/TCP replies. The input is a script: each step is a byte, whose low two bits choose an action
 * and whose other bits are its size.
 */
#include "fuzz.h"

#include "transport/tcp/receiver.h"
#include "transport/tcp/sender.h"

#include <errno.h>

#define DEPTH 4
#define CAPSULE_DATA 64
#define WRITE 1
#define READ 2
/* Never received, so a buffer that still holds it has a gap. */
#define UNFILLED 0xa5

struct session {
    struct tcp_queue queue;
    struct tcp_sender sender;
    struct tcp_receiver receiver;
    size_t outstanding;
};

struct probe {
    struct request request;
    struct session *session;
};

/* The buffer is freed at once, so that the sanitizer sees any later use. */
static void on_done(struct request *request)
{
    struct probe *probe = container_of(request, struct probe, request);

    require(request->status >= 0 || request->status == -ENOTCONN);
    if (request->status == 0 && request->command.opcode == READ)
        require(!memchr(request->data, UNFILLED, request->data_length));
    probe->session->outstanding--;
    free(request->data);
    free(probe);
}

static void submit(struct session *session, uint8_t opcode, uint32_t size)
{
    struct probe *probe = xcalloc(1, sizeof(*probe));
    uint32_t length = size < 60 ? size * 4 : (size - 59) * 3000;

    probe->session = session;
    probe->request = (struct request){.command = {.opcode = opcode},
                                      .data = memset(xcalloc(1, length), UNFILLED, length),
                                      .data_length = length,
                                      .done = on_done};
    session->outstanding++;
    TAILQ_INSERT_TAIL(&session->queue.waiting, &probe->request, entry);
}

static void send_some(struct session *session, size_t most)
{
    struct iovec *vectors;
    size_t count = tcp_sender_vectors(&session->sender, &session->queue, &vectors);
    size_t total = 0;
    volatile uint8_t sink;

    for (size_t i = 0; i < count; i++) {
        require(vectors[i].iov_len);
        sink = ((const uint8_t *)vectors[i].iov_base)[vectors[i].iov_len - 1];
        total += vectors[i].iov_len;
    }
    (void)sink;
    tcp_sender_advance(&session->sender, &session->queue, MIN(total, most));
}

static int receive_some(struct session *session, struct input *input, size_t most)
{
    struct iovec vectors[2];
    size_t count = tcp_receiver_vectors(&session->receiver, vectors);
    size_t total = 0;
    struct error error = {0};

    for (size_t i = 0; i < count; i++) {
        uint8_t *bytes = vectors[i].iov_base;
        size_t taken =
            take_bytes(input, bytes, MIN(MIN(vectors[i].iov_len, most - total), input->size));

        require(vectors[i].iov_len);
        for (size_t at = 0; at < taken; at++)
            bytes[at] -= bytes[at] == UNFILLED;
        total += taken;
    }

    int result = tcp_receiver_advance(&session->receiver, &session->queue, total, &error);

    require(result == 0 || error.message[0]);
    return result;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    struct session *session = xcalloc(1, sizeof(*session));
    int result = 0;

    /* The ICResp decides on the digests. */
    tcp_queue_init(&session->queue,
                   (struct tcp_queue_shape){.depth = DEPTH, .digests_asked = TCP_DIGEST_FLAGS});
    session->queue.capsule_data = CAPSULE_DATA;
    tcp_sender_init(&session->sender, &session->queue);
    while (input.size && result == 0) {
        uint8_t step = take_byte(&input);
        uint8_t action = step & 3;
        uint32_t amount = step >> 2;

        if (action == WRITE || action == READ)
            submit(session, action, amount);
        else if (action)
            send_some(session, (size_t)amount * amount * 4);
        else
            result = receive_some(session, &input, amount < 32 ? amount : (amount - 31) * 32);
        request_list_complete(&session->queue.finished);
    }
    tcp_queue_abandon(&session->queue);
    request_list_complete(&session->queue.finished);
    require(session->outstanding == 0);
    free(session);
    return 0;
}
