#include "reachd/copy/latency.h"
#include "unit.h"

static void a_quantile_is_at_most_an_eighth_above_the_truth(void **state)
{
    (void)state;
    for (uint64_t nanoseconds = 10500; nanoseconds < 100000000000;
         nanoseconds += nanoseconds / 50) {
        double seconds = (double)nanoseconds / 1e9;
        struct latency latency = {0};

        assert_true(latency_quantile(&latency, 0.5) == 0);
        for (int i = 0; i < 98; i++)
            latency_record(&latency, seconds);
        latency_record(&latency, 0);
        latency_record(&latency, 1e6);
        assert_true(latency_quantile(&latency, 0.5) >= seconds);
        assert_true(latency_quantile(&latency, 0.99) <= seconds * 1.125);
        assert_true(latency_quantile(&latency, 1) > 100);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_quantile_is_at_most_an_eighth_above_the_truth),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
