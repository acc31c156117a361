#include "unit.h"

#include "reachd/control/protocol.h"

static void numbers_are_written_in_full(void **state)
{
    json_object *object = json_object_new_object();

    (void)state;
    put_number(object, "a", 0);
    put_number(object, "b", UINT64_MAX);
    put_real(object, "c", 0);
    put_real(object, "d", 0.0000305);
    put_real(object, "e", 0.99999999);
    put_real(object, "f", 1800000000.25);
    put_real(object, "g", -1.5);
    put_real(object, "h", 1e12);
    assert_string_equal(protocol_encode(object, NULL),
                        "{\"a\":0,\"b\":18446744073709551615,\"c\":0.0000000,\"d\":0.0000305,"
                        "\"e\":1.0000000,\"f\":1800000000.2500000,\"g\":-1.5,"
                        "\"h\":1000000000000.0}");
    json_object_put(object);
}

static void text_of_any_length_is_escaped_whole(void **state)
{
    char text[300] = "";

    (void)state;
    for (size_t length = 0; length < sizeof(text); text[length++] = '\xff') {
        json_object *value = text_value(text);

        assert_int_equal(json_object_get_string_len(value), length * strlen("\\xff"));
        json_object_put(value);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_are_written_in_full),
        cmocka_unit_test(text_of_any_length_is_escaped_whole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
