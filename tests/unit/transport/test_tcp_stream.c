/* The bytes of one queue, both ways, without a socket. */
#include "unit.h"

#include "tcp_replies.h"
#include "transport/tcp/receiver.h"
#include "transport/tcp/sender.h"

#include <errno.h>
#include <stdlib.h>

#define WRITE 0x01
#define READ 0x02
#define FIRST_ID 0x100
#define DEPTH 4
#define CAPSULE 1024
#define LENGTH 10240
#define REQUESTS 6
#define PENDING INT32_MIN
#define LAST_SUCCESS (TCP_FLAG_LAST | TCP_FLAG_SUCCESS)

struct stream {
    struct tcp_queue queue;
    struct tcp_sender sender;
    struct tcp_receiver receiver;
    struct error error;
    struct request requests[REQUESTS];
    size_t request_count;
    uint8_t pattern[LENGTH];
    uint8_t sent[4 * LENGTH];
    uint64_t seed; /* if not 0, bytes move in pieces of random size */
};

static size_t piece(struct stream *stream, size_t most)
{
    return stream->seed ? 1 + random_below(&stream->seed, MIN(most, 700)) : most;
}

/* Sends all that is due into `sent`, and returns its length. */
static size_t flush(struct stream *stream)
{
    struct iovec *vectors;
    size_t total = 0;

    while (tcp_sender_vectors(&stream->sender, &stream->queue, &vectors)) {
        size_t bytes = piece(stream, vectors->iov_len);

        memcpy(stream->sent + total, vectors->iov_base, bytes);
        tcp_sender_advance(&stream->sender, &stream->queue, bytes);
        total += bytes;
    }
    return total;
}

static int feed(struct stream *stream, const void *data, size_t length)
{
    int result = 0;

    for (size_t at = 0; at < length && !result;) {
        struct iovec vectors[2];
        size_t count = tcp_receiver_vectors(&stream->receiver, vectors);
        size_t start = at, end = at + piece(stream, length - at);

        for (size_t i = 0; i < count; i++) {
            size_t bytes = MIN(vectors[i].iov_len, end - at);

            memcpy(vectors[i].iov_base, (const uint8_t *)data + at, bytes);
            at += bytes;
        }
        result =
            tcp_receiver_advance(&stream->receiver, &stream->queue, at - start, &stream->error);
    }
    return result;
}

static int feed_pdu(struct stream *stream, union tcp_pdu pdu)
{
    return feed(stream, &pdu, pdu.header.type == TCP_PDU_IC_RESPONSE ? 128 : 24);
}

static struct stream *stream_new_shaped(struct tcp_queue_shape shape)
{
    struct stream *stream = xcalloc(1, sizeof(*stream));
    uint64_t seed = 1;

    for (size_t i = 0; i < LENGTH; i++)
        stream->pattern[i] = (uint8_t)random_below(&seed, 256);
    tcp_queue_init(&stream->queue, shape);
    stream->queue.capsule_data = CAPSULE;
    tcp_sender_init(&stream->sender, &stream->queue);
    return stream;
}

static struct stream *stream_new(void)
{
    return stream_new_shaped((struct tcp_queue_shape){.depth = DEPTH});
}

static struct stream *stream_open(uint8_t alignment)
{
    struct stream *stream = stream_new();

    flush(stream);
    assert_int_equal(feed_pdu(stream, ic_response(alignment, 4096)), 0);
    return stream;
}

static void stream_free(struct stream *stream)
{
    for (size_t i = 0; i < stream->request_count; i++)
        free(stream->requests[i].data);
    free(stream);
}

/* The buffer has its exact size, so that the sanitizer sees a step beyond it. */
static struct request *submit(struct stream *stream, uint8_t opcode, uint32_t length)
{
    struct request *request = &stream->requests[stream->request_count++];

    *request =
        (struct request){.command = {.opcode = opcode, .nsid = (uint32_t)stream->request_count},
                         .data = length ? xcalloc(1, length) : NULL,
                         .data_length = length};
    if (opcode == WRITE)
        memcpy(request->data, stream->pattern, length);
    TAILQ_INSERT_TAIL(&stream->queue.waiting, request, entry);
    return request;
}

static int outcome(const struct stream *stream, const struct request *request)
{
    const struct request *finished;

    TAILQ_FOREACH(finished, &stream->queue.finished, entry) {
        if (finished == request)
            return request->status;
    }
    return PENDING;
}

static void commands_wait_for_the_greeting(void **state)
{
    static const uint8_t ic_request[128] = {0x00, 0, 128, 0, 128};
    static const uint8_t capsule[72] = {
        0x04,        0,         72,        0,         72,        0,         0,        0,
        READ,        0x40,      0x00,      0x01,      1,         [16] = 2,  [20] = 3, [41] = 0x28,
        [47] = 0x5a, [48] = 10, [52] = 11, [56] = 12, [60] = 13, [64] = 14, [68] = 15};
    struct stream *stream = stream_new();

    (void)state;
    submit(stream, READ, LENGTH)->command =
        (struct nvme_command){READ, 1, 2, 3, 10, 11, 12, 13, 14, 15};
    assert_int_equal(flush(stream), 128);
    assert_memory_equal(stream->sent, ic_request, 128);
    assert_int_equal(feed_pdu(stream, ic_response(0, 4096)), 0);
    assert_int_equal(flush(stream), 72);
    assert_memory_equal(stream->sent, capsule, 72);
    stream_free(stream);
}

static void small_writes_go_aligned_in_the_capsule(void **state)
{
    static const uint8_t offsets[][2] = {{0, 72}, {3, 80}, {16, 136}, {31, 128}};

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(offsets); i++) {
        struct stream *stream = stream_open(offsets[i][0]);
        struct request *request = submit(stream, WRITE, CAPSULE);
        uint8_t offset = offsets[i][1];
        const uint8_t header[8] = {0x04, 0, 72, offset, offset, CAPSULE >> 8};

        assert_int_equal(flush(stream), offset + CAPSULE);
        assert_memory_equal(stream->sent, header, sizeof(header));
        assert_int_equal(stream->sent[47], 0x01);
        assert_memory_equal(stream->sent + offset, stream->pattern, CAPSULE);
        assert_int_equal(feed_pdu(stream, response(FIRST_ID, 0, 42)), 0);
        assert_int_equal(outcome(stream, request), 0);
        assert_int_equal(request->result, 42);
        stream_free(stream);
    }
}

static void assert_data_pdu(const struct stream *stream, size_t at, uint8_t flags,
                            uint8_t offset_256, uint8_t length_256)
{
    const uint8_t header[32] = {0x06, flags, 24,   32, 32,         length_256, 0, 0, 0x00,
                                0x01, 0x88,  0x77, 0,  offset_256, 0,          0, 0, length_256};

    assert_memory_equal(stream->sent + at, header, sizeof(header));
    assert_memory_equal(stream->sent + at + 32, stream->pattern + (size_t)offset_256 * 256,
                        (size_t)length_256 * 256);
}

static void large_writes_follow_each_r2t_in_pieces(void **state)
{
    (void)state;
    for (uint64_t seed = 0; seed < 20; seed++) {
        struct stream *stream = stream_open(7);
        struct request *request = submit(stream, WRITE, LENGTH);

        stream->seed = seed;
        assert_int_equal(flush(stream), 72);
        assert_int_equal(feed_pdu(stream, r2t(FIRST_ID, 0, 6144)), 0);
        assert_int_equal(flush(stream), 2 * 32 + 6144);
        assert_data_pdu(stream, 0, 0, 0, 16);
        assert_data_pdu(stream, 32 + 4096, TCP_FLAG_LAST, 16, 8);
        assert_int_equal(feed_pdu(stream, r2t(FIRST_ID, 6144, 4096)), 0);
        assert_int_equal(flush(stream), 32 + 4096);
        assert_data_pdu(stream, 0, TCP_FLAG_LAST, 24, 16);
        assert_int_equal(feed_pdu(stream, response(FIRST_ID, 0, 0)), 0);
        assert_int_equal(outcome(stream, request), 0);
        stream_free(stream);
    }
}

/* Appends a data PDU of random length and padding, and the response if it is the last. */
static size_t append_read_reply(struct stream *stream, uint8_t *out, uint16_t id, uint32_t *offset)
{
    uint32_t wanted = 1 + (uint32_t)random_below(&stream->seed, 3000);
    uint32_t length = MIN(LENGTH - *offset, wanted);
    uint8_t data_offset = (uint8_t)(24 + 4 * random_below(&stream->seed, 27));
    uint8_t last_flags = id % 2 ? LAST_SUCCESS : TCP_FLAG_LAST;
    uint8_t flags = *offset + length == LENGTH ? last_flags : 0;
    union tcp_pdu pdu = data_header(id, flags, *offset, length);
    union tcp_pdu done = response(id, 0, 0);

    pdu.header.data_offset = data_offset;
    pdu.header.length = htole32(data_offset + length);
    memcpy(out, &pdu, data_offset);
    memcpy(out + data_offset, stream->pattern + *offset, length);
    memcpy(out + data_offset + length, &done, 24);
    *offset += length;
    return data_offset + length + (flags == TCP_FLAG_LAST ? 24 : 0);
}

static void interleaved_reads_arrive_however_the_stream_is_cut(void **state)
{
    (void)state;
    for (uint64_t seed = 1; seed <= 200; seed++) {
        struct stream *stream = stream_open(0);
        uint32_t offsets[2] = {0};
        size_t length = 0;

        submit(stream, READ, LENGTH);
        submit(stream, READ, LENGTH);
        flush(stream);
        stream->seed = seed;
        while (offsets[0] < LENGTH || offsets[1] < LENGTH) {
            uint16_t which = (uint16_t)random_below(&stream->seed, 2);

            if (offsets[which] < LENGTH)
                length += append_read_reply(stream, stream->sent + length, FIRST_ID + which,
                                            &offsets[which]);
        }
        stream->seed = seed % 4 ? seed : 0;
        assert_int_equal(feed(stream, stream->sent, length), 0);
        for (size_t i = 0; i < 2; i++) {
            assert_int_equal(outcome(stream, &stream->requests[i]), 0);
            assert_memory_equal(stream->requests[i].data, stream->pattern, LENGTH);
        }
        stream_free(stream);
    }
}

static void payload_is_not_copied(void **state)
{
    struct stream *stream = stream_open(0);
    struct request *write = submit(stream, WRITE, CAPSULE);
    struct request *read = submit(stream, READ, LENGTH);
    struct iovec *out, in[2];

    (void)state;
    assert_int_equal(tcp_sender_vectors(&stream->sender, &stream->queue, &out), 3);
    assert_ptr_equal(out[1].iov_base, write->data);
    assert_int_equal(feed_pdu(stream, data_header(FIRST_ID + 1, LAST_SUCCESS, 0, LENGTH)), 0);
    assert_int_equal(tcp_receiver_vectors(&stream->receiver, in), 2);
    assert_ptr_equal(in[0].iov_base, read->data);
    assert_int_equal(in[0].iov_len, LENGTH);
    stream_free(stream);
}

static void requests_beyond_the_depth_wait_in_order(void **state)
{
    struct stream *stream = stream_open(0);

    (void)state;
    for (size_t i = 0; i < REQUESTS; i++)
        submit(stream, 0, 0);
    assert_int_equal(flush(stream), DEPTH * 72);
    assert_int_equal(feed_pdu(stream, response(FIRST_ID + 2, 0x4281, 0)), 0);
    assert_int_equal(outcome(stream, &stream->requests[2]), 0x4281);
    assert_int_equal(flush(stream), 72);
    assert_int_equal(stream->sent[12], DEPTH + 1);

    /* The slot has a new command, which a repeated answer must not complete. */
    assert_int_equal(feed_pdu(stream, response(FIRST_ID + 2, 0, 0)), -EPROTO);
    tcp_queue_abandon(&stream->queue);
    for (size_t i = 0; i < REQUESTS; i++)
        assert_int_equal(outcome(stream, &stream->requests[i]), i == 2 ? 0x4281 : -ENOTCONN);
    stream_free(stream);
}

static void an_early_answer_waits_until_the_buffer_is_sent(void **state)
{
    struct stream *stream = stream_open(0);
    struct request *gathered = submit(stream, WRITE, LENGTH);
    struct request *granted = submit(stream, WRITE, LENGTH);
    struct iovec *vectors;

    (void)state;
    flush(stream);
    assert_int_equal(feed_pdu(stream, r2t(FIRST_ID, 0, 4096)), 0);
    assert_int_equal(tcp_sender_vectors(&stream->sender, &stream->queue, &vectors), 2);
    assert_int_equal(feed_pdu(stream, r2t(FIRST_ID + 1, 0, 4096)), 0);
    assert_int_equal(feed_pdu(stream, response(FIRST_ID, 6, 0)), 0);
    assert_int_equal(feed_pdu(stream, response(FIRST_ID + 1, 6, 0)), 0);
    assert_int_equal(outcome(stream, gathered), PENDING);
    assert_int_equal(outcome(stream, granted), 6);
    assert_int_equal(flush(stream), 24 + 4096);
    assert_int_equal(outcome(stream, gathered), 6);
    stream_free(stream);
}

static union tcp_pdu with_byte(union tcp_pdu pdu, size_t offset, uint8_t value)
{
    ((uint8_t *)&pdu)[offset] = value;
    return pdu;
}

enum {
    READING = FIRST_ID, /* 100 bytes have arrived */
    WRITING,            /* waits for an R2T */
    GRANTED,            /* has an R2T that is not answered yet */
    IN_CAPSULE
};

static struct stream *stream_in_mid_flight(void)
{
    struct stream *stream = stream_open(0);

    submit(stream, READ, LENGTH);
    submit(stream, WRITE, LENGTH);
    submit(stream, WRITE, LENGTH);
    submit(stream, WRITE, CAPSULE);
    flush(stream);
    assert_int_equal(feed_pdu(stream, data_header(READING, 0, 0, 100)), 0);
    assert_int_equal(feed(stream, stream->pattern, 100), 0);
    assert_int_equal(feed_pdu(stream, r2t(GRANTED, 0, 512)), 0);
    return stream;
}

static void nothing_from_the_wire_is_trusted(void **state)
{
    const struct {
        union tcp_pdu pdu;
        const char *words;
    } cases[] = {
        {response(READING, 0, 0), "success after 100 of 10240 bytes"},
        {response(READING, 0x6000, 0), "success after 100"},
        {response(WRITING, 0, 0), "success after 0 of"},
        {response(FIRST_ID + DEPTH, 0, 0), "not in flight"},
        {response(0xffff, 0, 0), "not in flight"},
        {data_header(READING, 0, 0, 100), "at offset 0"},
        {data_header(READING, 0, 101, 100), "at offset 101"},
        {data_header(READING, 0, 100, 0), "of 0 bytes"},
        {data_header(READING, 0, 100, LENGTH - 99), "of 10141 bytes"},
        {data_header(READING, 0, 100, UINT32_MAX - 50), "of 4294967245 bytes"},
        {data_header(READING, LAST_SUCCESS, 100, 100), "not the last"},
        {data_header(READING, TCP_FLAG_SUCCESS, 100, LENGTH - 100), "not the last"},
        {data_header(READING, TCP_FLAG_DATA_DIGEST, 100, 100), "digests"},
        {data_header(WRITING, 0, 0, 100), "no data that way"},
        {with_byte(data_header(READING, 0, 100, 100), 4, 125), "claims 100 bytes"},
        {with_byte(with_byte(data_header(READING, 0, 100, 100), 3, 8), 4, 108), "its byte 8"},
        {r2t(READING, 100, 100), "no data that way"},
        {r2t(WRITING, 0, LENGTH + 1), "of 10241 bytes"},
        {r2t(WRITING, 512, 512), "at offset 512"},
        {r2t(GRANTED, 0, 512), "second R2T"},
        {r2t(IN_CAPSULE, 0, 512), "1024 of 1024"},
        {with_byte(response(IN_CAPSULE, 0, 0), 2, 200), "header of 200 bytes"},
        {with_byte(response(IN_CAPSULE, 0, 0), 4, 28), "length of 28"},
        {with_byte(response(IN_CAPSULE, 0, 0), 0, 0x06), "type 06h"},
        {ic_response(0, 4096), "type 01h"},
        {with_byte(response(0, 0, 2), 0, 0x03), "out of sequence"},
        {with_byte(response(0, 0, 99), 0, 0x03), "unknown error"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct stream *stream = stream_in_mid_flight();

        assert_true(feed_pdu(stream, cases[i].pdu) < 0);
        assert_contains(stream->error.message, cases[i].words);
        assert_true(TAILQ_EMPTY(&stream->queue.finished));
        stream_free(stream);
    }
}

static void bad_greetings_are_explained(void **state)
{
    const struct {
        union tcp_pdu pdu;
        size_t length;
        const char *words;
    } cases[] = {
        {{.header = {0x15, 0x03, 0x03, 0, 0}}, 7, "requires TLS"},
        {{.header = {'S', 'S', 'H', '-', 0}}, 4, "not an NVMe/TCP target"},
        {with_byte(ic_response(0, 4096), 11, 1), 128, "requires digests"},
        {with_byte(ic_response(0, 4096), 8, 1), 128, "version 1"},
        {ic_response(32, 4096), 128, "CPDA is 32"},
        {ic_response(0, 0), 128, "MAXH2CDATA is 0"},
        {ic_response(0, 4098), 128, "MAXH2CDATA is 4098"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        struct stream *stream = stream_new();

        assert_true(feed(stream, &cases[i].pdu, cases[i].length) < 0);
        assert_contains(stream->error.message, cases[i].words);
        stream_free(stream);
    }
}

static struct stream *stream_with_digests(uint8_t digests)
{
    struct stream *stream = stream_new_shaped((struct tcp_queue_shape){
        .depth = DEPTH, .digests_asked = digests, .digests_required = digests});

    flush(stream);
    assert_int_equal(stream->sent[11], digests);
    assert_int_equal(feed_pdu(stream, with_byte(ic_response(0, 4096), 11, digests)), 0);
    return stream;
}

/* CRC32C by its definition, bit by bit. Returns the place after the digest. */
static uint8_t *put_digest(uint8_t *out, const uint8_t *bytes, size_t length)
{
    uint32_t crc = UINT32_MAX;

    for (size_t i = 0; i < 8 * length; i++)
        crc = crc >> 1 ^ ((crc ^ bytes[i / 8] >> i % 8) & 1 ? 0x82f63b78 : 0);
    crc = htole32(~crc);
    return mempcpy(out, &crc, 4);
}

static void digests_are_sent_after_header_and_data(void **state)
{
    struct stream *stream = stream_with_digests(3);
    uint8_t expected[4];

    (void)state;
    put_digest(expected, (const uint8_t *)"123456789", 9);
    assert_memory_equal(expected, "\x83\x92\x06\xe3", 4);

    submit(stream, WRITE, CAPSULE);
    assert_int_equal(flush(stream), 76 + CAPSULE + 4);
    assert_memory_equal(stream->sent, ((uint8_t[]){0x04, 3, 72, 76, 80, CAPSULE >> 8, 0, 0}), 8);
    put_digest(expected, stream->sent, 72);
    assert_memory_equal(stream->sent + 72, expected, 4);
    put_digest(expected, stream->pattern, CAPSULE);
    assert_memory_equal(stream->sent + 76 + CAPSULE, expected, 4);

    submit(stream, READ, LENGTH);
    assert_int_equal(flush(stream), 76);
    assert_memory_equal(stream->sent, ((uint8_t[]){0x04, 1, 72, 0, 76, 0, 0, 0}), 8);
    stream_free(stream);
}

/* Appends a PDU with both digests, and 8 bytes of padding before any data. */
static uint8_t *append_with_digests(uint8_t *out, union tcp_pdu pdu, const uint8_t *data)
{
    uint32_t length = data ? le32toh(pdu.data.length) : 0;

    pdu.header.flags |= data ? 3 : 1;
    pdu.header.data_offset = data ? 36 : 0;
    pdu.header.length = htole32(data ? 36 + length + 4 : 28);
    out = put_digest(mempcpy(out, &pdu, 24), (const uint8_t *)&pdu, 24);
    if (!data)
        return out;
    return put_digest(mempcpy(mempcpy(out, "padding", 8), data, length), data, length);
}

/* Every bit of a reply is flipped in turn, and the stream is cut in another way each time. */
static void no_damaged_read_succeeds(void **state)
{
    enum {
        HALF = 16,
        PDU = 36 + HALF + 4,
        ALL = 2 * PDU + 28
    };

    (void)state;
    for (size_t bit = 0; bit <= 8 * (size_t)ALL; bit++) {
        struct stream *stream = stream_with_digests(3);
        struct request *request = submit(stream, READ, 2 * HALF);
        size_t at = bit / 8 % PDU;
        bool in_data_pdu = bit / 8 < 2 * (size_t)PDU;
        bool harmless = bit / 8 == ALL || (in_data_pdu && at >= 28 && at < 36);
        uint8_t reply[ALL + 1] = {0}, *out = reply;

        flush(stream);
        out = append_with_digests(out, data_header(FIRST_ID, 0, 0, HALF), stream->pattern);
        out = append_with_digests(out, data_header(FIRST_ID, TCP_FLAG_LAST, HALF, HALF),
                                  stream->pattern + HALF);
        append_with_digests(out, response(FIRST_ID, 0, 0), NULL);
        reply[bit / 8] ^= 1 << bit % 8;
        stream->seed = bit;

        int result = feed(stream, reply, ALL);

        if (harmless) {
            assert_int_equal(outcome(stream, request), 0);
            assert_memory_equal(request->data, stream->pattern, 2 * (size_t)HALF);
        } else if (in_data_pdu && at >= 36) {
            assert_int_equal(result, 0);
            assert_int_equal(outcome(stream, request), 0x22);
        } else {
            assert_true(result < 0);
            assert_int_equal(outcome(stream, request), PENDING);
        }
        stream_free(stream);
    }
}

static void success_in_a_data_pdu_waits_for_its_digest(void **state)
{
    (void)state;
    for (uint8_t damage = 0; damage <= 1; damage++) {
        struct stream *stream = stream_with_digests(3);
        struct request *request = submit(stream, READ, LENGTH);

        flush(stream);

        uint8_t *end = append_with_digests(
            stream->sent, data_header(FIRST_ID, LAST_SUCCESS, 0, LENGTH), stream->pattern);

        stream->sent[LENGTH] ^= damage;
        assert_int_equal(feed(stream, stream->sent, (size_t)(end - stream->sent) - 1), 0);
        assert_int_equal(outcome(stream, request), PENDING);
        assert_int_equal(feed(stream, end - 1, 1), 0);
        assert_int_equal(outcome(stream, request), damage ? 0x22 : 0);
        stream_free(stream);
    }
}

static void a_declined_digest_is_refused_unless_it_is_optional(void **state)
{
    (void)state;
    for (uint8_t required = 0; required <= 3; required += 3) {
        struct stream *stream = stream_new_shaped((struct tcp_queue_shape){
            .depth = DEPTH, .digests_asked = 3, .digests_required = required});

        assert_int_equal(feed_pdu(stream, with_byte(ic_response(0, 4096), 11, 1)),
                         required ? -ENOTSUP : 0);
        if (required)
            assert_contains(stream->error.message, "does not agree to data-digest");
        else
            assert_int_equal(stream->queue.digests, 1);
        stream_free(stream);
    }
}

static void only_replies_that_state_their_length_may_be_short(void **state)
{
    static const struct {
        bool is_admin;
        uint8_t opcode, nsid;
        bool may_be_short;
    } cases[] = {{true, 0x86, 1, true},  {true, 0x02, 1, true},   {false, 0x0e, 1, true},
                 {false, 0x7f, 6, true}, {false, READ, 1, false}, {true, 0x06, 1, false}};
    static const uint8_t zeroes[LENGTH - 24];

    (void)state;
    for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
        struct stream *stream = stream_new_shaped(
            (struct tcp_queue_shape){.depth = DEPTH, .is_admin = cases[i / 2].is_admin});
        struct request *request = submit(stream, cases[i / 2].opcode, LENGTH);

        request->command.nsid = cases[i / 2].nsid;
        memset(request->data, 0xff, LENGTH);
        feed_pdu(stream, ic_response(0, 4096));
        flush(stream);

        int result =
            feed_pdu(stream, data_header(FIRST_ID, i % 2 ? LAST_SUCCESS : TCP_FLAG_LAST, 0, 24))
                ?: feed(stream, stream->pattern, 24);

        if (result == 0 && i % 2 == 0)
            result = feed_pdu(stream, response(FIRST_ID, 0, 0));
        assert_int_equal(result, cases[i / 2].may_be_short ? 0 : -EPROTO);
        assert_int_equal(outcome(stream, request), result ? PENDING : 0);
        if (result == 0) {
            assert_memory_equal(request->data, stream->pattern, 24);
            assert_memory_equal((uint8_t *)request->data + 24, zeroes, sizeof(zeroes));
        }
        stream_free(stream);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(commands_wait_for_the_greeting),
        cmocka_unit_test(small_writes_go_aligned_in_the_capsule),
        cmocka_unit_test(large_writes_follow_each_r2t_in_pieces),
        cmocka_unit_test(interleaved_reads_arrive_however_the_stream_is_cut),
        cmocka_unit_test(payload_is_not_copied),
        cmocka_unit_test(requests_beyond_the_depth_wait_in_order),
        cmocka_unit_test(an_early_answer_waits_until_the_buffer_is_sent),
        cmocka_unit_test(nothing_from_the_wire_is_trusted),
        cmocka_unit_test(bad_greetings_are_explained),
        cmocka_unit_test(digests_are_sent_after_header_and_data),
        cmocka_unit_test(no_damaged_read_succeeds),
        cmocka_unit_test(success_in_a_data_pdu_waits_for_its_digest),
        cmocka_unit_test(a_declined_digest_is_refused_unless_it_is_optional),
        cmocka_unit_test(only_replies_that_state_their_length_may_be_short),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
