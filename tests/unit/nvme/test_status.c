#include "reachd/base/util.h"
#include "reachd/nvme/status.h"
#include "unit.h"

#include <errno.h>

static void test_words(void **state)
{
    (void)state;
    assert_string_equal(status_describe(0x4002).text,
                        "Invalid Field in Command (status 002h, do not retry)");
    assert_string_equal(status_describe(0x281).text, "Unrecovered Read Error (status 281h)");
    assert_string_equal(status_describe(0x2186).text, "Fast Copy Not Possible (status 186h)");
    assert_string_equal(status_describe(0x5ff).text, "Unknown status (status 5FFh)");
    assert_string_equal(status_describe(-EINVAL).text, "Invalid argument");
    for (int status = 1; status < 0x800; status++)
        assert_true(status_describe(status).text[0] > ' ');
}

static void test_classes(void **state)
{
    static const struct {
        int status;
        enum status_class plain, copy;
    } cases[] = {
        {0, STATUS_CLASS_OK, STATUS_CLASS_OK},
        {-ENOTCONN, STATUS_CLASS_PATH, STATUS_CLASS_PATH},
        {0x4302, STATUS_CLASS_PATH, STATUS_CLASS_PATH},
        {-ENOMEM, STATUS_CLASS_TRANSIENT, STATUS_CLASS_TRANSIENT},
        {0x0082, STATUS_CLASS_BUSY, STATUS_CLASS_BUSY},
        {0x0821, STATUS_CLASS_BUSY, STATUS_CLASS_BUSY},
        {0x4082, STATUS_CLASS_FATAL, STATUS_CLASS_FATAL},
        {0x0006, STATUS_CLASS_TRANSIENT, STATUS_CLASS_TRANSIENT},
        {0x4006, STATUS_CLASS_FATAL, STATUS_CLASS_FATAL},
        {0x4002, STATUS_CLASS_FATAL, STATUS_CLASS_DECLINED},
        {0x0189, STATUS_CLASS_TRANSIENT, STATUS_CLASS_DECLINED},
        {0x4182, STATUS_CLASS_FATAL, STATUS_CLASS_FATAL},
        {0x400b, STATUS_CLASS_STALE, STATUS_CLASS_STALE},
        {0x0281, STATUS_CLASS_MEDIA, STATUS_CLASS_MEDIA},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        assert_int_equal(status_classify(cases[i].status, false), cases[i].plain);
        assert_int_equal(status_classify(cases[i].status, true), cases[i].copy);
    }
    assert_false(status_has_dnr(-EIO));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_words),
        cmocka_unit_test(test_classes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
