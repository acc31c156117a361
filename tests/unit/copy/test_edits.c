#include "reachd/copy/edits.h"
#include "unit.h"

#include <errno.h>
#include <stdlib.h>

#define DESTINATIONS 3

static uint8_t data[4096];

static struct edit random_edit(uint64_t *seed)
{
    struct edit edit = {(enum edit_kind)(EDIT_WRITE + random_below(seed, 3)),
                        random_below(seed, DESTINATIONS), random_below(seed, GIB),
                        1 + random_below(seed, 100), NULL};

    edit.data = edit.kind == EDIT_WRITE ? data + random_below(seed, 100) : NULL;
    return edit;
}

static void a_list_gives_back_what_was_put_in(void **state)
{
    uint64_t writing = 1, reading = 1;
    struct edits edits = {0};
    struct error error;
    struct edit found;
    size_t cursor = 0;

    (void)state;
    for (size_t i = 0; i < sizeof(data); i++)
        data[i] = (uint8_t)i;
    edits_add(&edits, &(struct edit){EDIT_HOLD, 0, 0, sizeof(data), data});
    for (int i = 0; i < 500; i++)
        edits_add(&edits, (struct edit[]){random_edit(&writing)});
    assert_int_equal(edits_validate(&edits, DESTINATIONS, &error), 0);
    assert_int_equal(edits_validate(&edits, DESTINATIONS - 1, &error), -EINVAL);
    assert_int_equal(edits_held(&edits), sizeof(data));

    assert_true(edits_next(&edits, &cursor, &found));
    for (int i = 0; i < 500; i++) {
        struct edit put = random_edit(&reading);

        assert_true(edits_next(&edits, &cursor, &found));
        assert_true(found.kind == put.kind && found.destination == put.destination &&
                    found.offset == put.offset && found.length == put.length);
        assert_true(put.data ? memcmp(found.data, put.data, put.length) == 0 : !found.data);
    }
    assert_false(edits_next(&edits, &cursor, &found));
    edits_free(&edits);
}

static void a_spoilt_list_is_refused_or_stays_within_itself(void **state)
{
    uint64_t seed = 2;
    size_t refused = 0;

    (void)state;
    for (int round = 0; round < 5000; round++) {
        struct edits edits = {0};
        struct error error;
        struct edit edit;

        for (int i = 0; i < 4; i++)
            edits_add(&edits, (struct edit[]){random_edit(&seed)});
        edits.bytes[random_below(&seed, edits.size)] = (uint8_t)random_below(&seed, 256);
        edits.size -= round % 2 ? random_below(&seed, 40) : 0;

        bool valid = edits_validate(&edits, DESTINATIONS, &error) == 0;
        for (size_t cursor = 0; valid && edits_next(&edits, &cursor, &edit);) {
            assert_true(cursor <= edits.size && edit.destination < DESTINATIONS);
            assert_true(edit.length && edit.offset + edit.length <= INT64_MAX);
        }
        refused += !valid;
        edits_free(&edits);
    }
    assert_in_range(refused, 1000, 4500);
}

static void the_limits_are_named(void **state)
{
    struct edits edits = {0};
    struct error error;

    (void)state;
    for (int i = 0; i <= EDITS_MAX_COUNT; i++)
        edits_add(&edits, &(struct edit){EDIT_CLEAR, 0, 0, 512, NULL});
    assert_int_equal(edits_validate(&edits, 1, &error), -EDQUOT);
    edits_free(&edits);
    edits_add(&edits, &(struct edit){EDIT_CLEAR, 0, 0, EDIT_MAX_LENGTH + 1, NULL});
    assert_int_equal(edits_validate(&edits, 1, &error), -EINVAL);
    assert_contains(error.message, "8 MiB");
    edits_free(&edits);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_list_gives_back_what_was_put_in),
        cmocka_unit_test(a_spoilt_list_is_refused_or_stays_within_itself),
        cmocka_unit_test(the_limits_are_named),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
