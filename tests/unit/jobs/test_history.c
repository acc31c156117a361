/* The bounds of the history that take too many jobs to reach through the socket. */
#include "unit.h"

#include "jobs/store.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

struct desk {
    char directory[32];
    struct loop *loop;
    struct store store;
    struct jobs_totals totals;
};

static int set_up(void **state)
{
    struct desk *desk = *state = xcalloc(1, sizeof(*desk));
    struct error error;

    snprintf(desk->directory, sizeof(desk->directory), "/tmp/reachd-XXXXXX");
    assert_non_null(mkdtemp(desk->directory));
    assert_int_equal(loop_open(&desk->loop, &error), 0);
    return store_open(&desk->store, desk->loop, desk->directory, &(struct store_events){0},
                      &desk->totals, &error);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static int tear_down(void **state)
{
    struct desk *desk = *state;

    store_free(&desk->store);
    loop_close(desk->loop);
    assert_int_equal(nftw(desk->directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS), 0);
    free(desk);
    return 0;
}

/* A job with all the destinations that it may have, each called `name`. */
static void end_job(struct desk *desk, enum job_state state, const char *name, size_t ranges)
{
    struct record *record = record_new(COPY_MAX_DESTINATIONS);

    for (size_t leg = 0; leg < COPY_MAX_DESTINATIONS; leg++)
        atom_set(&desk->store.atoms, &record_leg(record, leg)->name, name);
    record->state = record->job.state = state;
    record->job.range_count = ranges;
    desk->totals.in_state[state]++;
    store_add(&desk->store, record);
    store_retire(&desk->store, record);
}

static void the_oldest_jobs_go_past_32_mib_of_records(void **state)
{
    struct desk *desk = *state;
    char name[JOB_NAME_MAX + 1] = "";

    memset(name, 'x', JOB_NAME_MAX);
    for (int i = 0; i < 200; i++)
        end_job(desk, JOB_DONE, name, 1);

    size_t weight = record_weight(store_find(&desk->store, 200)), kept = 32 * MIB / weight;

    assert_true(weight > (size_t)COPY_MAX_DESTINATIONS * JOB_NAME_MAX);
    assert_non_null(store_find(&desk->store, 201 - kept));
    assert_null(store_find(&desk->store, 200 - kept));
    assert_int_equal(desk->totals.in_state[JOB_DONE], kept);
    assert_int_equal(desk->store.dropped_count, 200 - kept);
}

static void the_oldest_jobs_go_past_ten_million_ranges_of_failed_ones(void **state)
{
    struct desk *desk = *state;

    for (int i = 0; i < 10; i++) {
        end_job(desk, JOB_FAILED, "a", 1000000);
        end_job(desk, JOB_DONE, "a", 1000000);
    }
    assert_non_null(store_find(&desk->store, 1));
    end_job(desk, JOB_FAILED, "a", 1);
    assert_null(store_find(&desk->store, 1));
    assert_non_null(store_find(&desk->store, 2));
}

static void a_job_stays_until_its_reservation_is_released(void **state)
{
    struct desk *desk = *state;

    end_job(desk, JOB_DONE, "a", 1);

    struct stored_end *stored = record_leg(store_find(&desk->store, 1), 3);

    stored->reserved = true;
    for (int i = 0; i < 11; i++)
        end_job(desk, JOB_FAILED, "a", 1000000);
    assert_non_null(store_find(&desk->store, 1));
    assert_null(store_find(&desk->store, 2));
    stored->reserved = false;
    end_job(desk, JOB_FAILED, "a", 1000000);
    assert_null(store_find(&desk->store, 1));
}

#define desk_test(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        desk_test(the_oldest_jobs_go_past_32_mib_of_records),
        desk_test(the_oldest_jobs_go_past_ten_million_ranges_of_failed_ones),
        desk_test(a_job_stays_until_its_reservation_is_released),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
