#include "copy/pool.h"
#include "unit.h"

#define TAKERS 3
#define SLOTS 150

struct held {
    struct slice slice;
    size_t taker;
};

static void assert_apart(const struct held *all, const struct held *one)
{
    const struct slice *slice = &one->slice;

    assert_true(slice->data >= slice->buffer->data);
    assert_true(slice->data + slice->size <= slice->buffer->data + BUFFER_SIZE);
    for (const struct held *other = all; other < all + SLOTS; other++) {
        if (other == one || other->slice.buffer != slice->buffer)
            continue;
        assert_int_equal(other->taker, one->taker);
        assert_true(other->slice.data >= slice->data + slice->size ||
                    slice->data >= other->slice.data + other->slice.size);
    }
}

static void slices_never_overlap_and_all_buffers_come_back(void **state)
{
    struct buffer *open[TAKERS] = {0};
    struct held held[SLOTS] = {0};
    struct loop *loop;
    struct error error;
    struct pool pool;
    uint64_t seed = 1;
    size_t shared = 0;

    (void)state;
    assert_int_equal(loop_open(&loop, &error), 0);
    pool_init(&pool, loop_ring(loop));
    for (int turn = 0; turn < 20000; turn++) {
        struct held *one = &held[random_below(&seed, SLOTS)];
        uint64_t size = 1 + random_below(&seed, turn % 4 ? SLICE_UNIT : BUFFER_SIZE);

        if (one->slice.buffer) {
            pool_return(&pool, &open[one->taker], one->slice);
            one->slice.buffer = NULL;
        } else if (pool.free_count) {
            one->taker = random_below(&seed, TAKERS);
            one->slice = pool_take(&pool, &open[one->taker], size);
            assert_true(one->slice.size >= size);
            assert_apart(held, one);
            shared += one->slice.data != one->slice.buffer->data;
        }
    }
    for (size_t i = 0; i < SLOTS; i++) {
        if (held[i].slice.buffer)
            pool_return(&pool, &open[held[i].taker], held[i].slice);
    }
    assert_true(shared > 1000);
    assert_int_equal(pool.free_count, POOL_BUFFERS);
    pool_finish(&pool);
    loop_close(loop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(slices_never_overlap_and_all_buffers_come_back),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
