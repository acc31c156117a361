#include "reachd/nvme/discovery.h"
#include "unit.h"

#include <string.h>

struct fields {
    uint8_t transport, family, type, flags;
    const char *port, *address, *nqn;
};

static struct portal parse(struct fields fields)
{
    uint8_t entry[DISCOVERY_ENTRY_SIZE] = {fields.transport, fields.family, fields.type};

    entry[10] = fields.flags;
    memcpy(entry + 32, fields.port, strlen(fields.port));
    memcpy(entry + 256, fields.nqn, strlen(fields.nqn));
    memset(entry + 512, ' ', 256);
    memcpy(entry + 512, fields.address, strlen(fields.address));
    return discovery_entry_parse(entry);
}

static void test_addresses(void **state)
{
    struct portal four = parse((struct fields){3, 1, 2, 0, "4421  ", "192.0.2.1", "nqn.a:b "});
    struct portal six = parse((struct fields){3, 2, 2, 0, "", "2001:DB8:0::1%eth9", "nqn.a:b"});
    struct portal any = parse((struct fields){3, 1, 1, 0, "", "0.0.0.0", ""});

    (void)state;
    assert_string_equal(four.address, "192.0.2.1");
    assert_string_equal(four.nqn, "nqn.a:b");
    assert_int_equal(four.port, 4421);
    assert_string_equal(six.address, "2001:db8::1");
    assert_int_equal(six.port, 4420);
    assert_string_equal(any.address, "");
    assert_int_equal(any.port, 8009);
}

static void test_kinds(void **state)
{
    static const struct {
        struct fields fields;
        enum portal_kind kind;
    } cases[] = {
        {{3, 1, 2, 0, "1", "192.0.2.1", "nqn.a"}, PORTAL_SUBSYSTEM},
        {{3, 1, 1, 0, "1", "192.0.2.1", "nqn.a"}, PORTAL_REFERRAL},
        {{3, 1, 3, 0, "1", "192.0.2.1", "nqn.a"}, PORTAL_REFERRAL},
        {{3, 1, 3, 1, "1", "192.0.2.1", "nqn.a"}, PORTAL_IGNORED},
        {{1, 1, 2, 0, "1", "192.0.2.1", "nqn.a"}, PORTAL_IGNORED},
        {{3, 1, 2, 0, "65536", "192.0.2.1", "nqn.a"}, PORTAL_MALFORMED},
        {{3, 1, 2, 0, "1/x", "192.0.2.1", "nqn.a"}, PORTAL_MALFORMED},
        {{3, 1, 2, 0, "1", "example.org", "nqn.a"}, PORTAL_MALFORMED},
        {{3, 1, 2, 0, "1", "192.0.2.1", "nqn.\033[2J"}, PORTAL_MALFORMED},
        {{3, 1, 2, 0, "1", "192.0.2.1", ""}, PORTAL_MALFORMED},
    };

    (void)state;
    for (size_t i = 0; i < sizeof(cases) / sizeof(*cases); i++)
        assert_int_equal(parse(cases[i].fields).kind, cases[i].kind);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_addresses),
        cmocka_unit_test(test_kinds),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
