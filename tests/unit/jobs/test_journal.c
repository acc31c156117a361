#include "unit.h"

#include "jobs/digest.h"
#include "jobs/journal.h"

#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#define MAX_FILE (256 * KIB)

struct desk {
    char directory[32], path[64], stamp[64];
    struct journal *journal;
    struct atoms atoms;
    struct record *written, *read[4];
    size_t read_count;
    struct ranges ranges;
    struct error error;
};

static void collect(void *context, struct record *record)
{
    struct desk *desk = context;

    desk->read[desk->read_count++] = record;
}

static void shut(struct desk *desk)
{
    while (desk->read_count)
        record_free(&desk->atoms, desk->read[--desk->read_count]);
    if (desk->journal)
        journal_close(desk->journal);
    desk->journal = NULL;
}

static int reopen(struct desk *desk)
{
    shut(desk);

    int result = journal_open(desk->directory, &desk->journal, &desk->error);

    if (!result)
        result = journal_read(desk->journal, &desk->atoms, collect, desk, &desk->error);
    return result ? result : journal_accept(desk->journal, &desk->error);
}

static int write_job(struct desk *desk, uint64_t id, bool final)
{
    struct journal_entry entry = {desk->written, &desk->ranges};
    struct journal_batch batch = {&entry, 1, .durable = true, .final = final};

    desk->written->job.id = id;
    return journal_commit(desk->journal, &batch, &desk->error);
}

static void make_job(struct desk *desk, size_t range_count)
{
    struct record *record = desk->written = record_new(2);
    struct caller caller = {4000000000U, (gid_t[]){7, 4294967294U}, 2};

    desk->ranges =
        (struct ranges){xcalloc(range_count, sizeof(struct range)), .count = range_count};
    for (size_t i = 0; i < range_count; i++)
        desk->ranges.items[i] = (struct range){(UINT64_C(1) << 62) + i * 512, i * 1024, 512};
    record_set_caller(&desk->atoms, record, &caller);
    atom_set(&desk->atoms, &record->job.label, "'); DROP TABLE jobs; -- \xff");
    atom_set(&desk->atoms, &record->ends[2].name, "007");
    record->job.range_count = range_count;
    record->job.submitted_at = 1700000000.25;
    record->ranges_digest = digest_ranges(&desk->ranges);
    record->job.options.terms = (struct terms){CHOICE_HOST, PRIORITY_LOW, UINT64_MAX, true};
    record->ends[1].feeder = FEEDER_SOURCE;
    record->ends[2].counters[COUNTER_DONE] = UINT64_C(5) << 40;
    record_add_warning(&desk->atoms, record, "odd", "mind this");
    for (; record->job.changes_total < JOB_CHANGES_MAX + 3; record->job.changes_total++)
        record_add_change(
            &desk->atoms, record,
            &(struct route_change){.position = record->job.changes_total, .reason = "declined"});
}

static int set_up(void **state)
{
    struct desk *desk = *state = xcalloc(1, sizeof(*desk));

    snprintf(desk->directory, sizeof(desk->directory), "/tmp/reachd-XXXXXX");
    assert_non_null(mkdtemp(desk->directory));
    snprintf(desk->path, sizeof(desk->path), "%s/journal.db", desk->directory);
    snprintf(desk->stamp, sizeof(desk->stamp), "%s/boot-id", desk->directory);
    make_job(desk, 3000);
    assert_int_equal(reopen(desk), 0);
    return write_job(desk, 7, false);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

static int tear_down(void **state)
{
    struct desk *desk = *state;

    shut(desk);
    record_free(&desk->atoms, desk->written);
    assert_null(desk->atoms.tree);
    ranges_free(&desk->ranges);
    nftw(desk->directory, remove_entry, 4, FTW_DEPTH);
    free(desk);
    return 0;
}

static void edit(struct desk *desk, const char *sql)
{
    sqlite3 *db;

    shut(desk);
    assert_int_equal(sqlite3_open(desk->path, &db), SQLITE_OK);
    assert_int_equal(sqlite3_exec(db, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(db);
}

static size_t read_file(const char *path, char *out)
{
    FILE *file = fopen(path, "rb");
    size_t size = fread(out, 1, MAX_FILE, file);

    fclose(file);
    assert_true(size < MAX_FILE);
    return size;
}

static void write_file(const char *path, const char *bytes, size_t size)
{
    FILE *file = fopen(path, "wb");

    assert_int_equal(fwrite(bytes, 1, size, file), size);
    fclose(file);
}

static void assert_refused_and_intact(struct desk *desk, const char *words)
{
    static char before[MAX_FILE], after[MAX_FILE];
    size_t size = read_file(desk->path, before);

    assert_true(reopen(desk) < 0);
    assert_contains(desk->error.message, words);
    assert_contains(desk->error.message, desk->path);
    shut(desk);
    assert_int_equal(read_file(desk->path, after), size);
    assert_memory_equal(before, after, size);
}

static void a_job_reads_back_as_it_was_written(void **state)
{
    struct desk *desk = *state;
    struct ranges ranges;

    assert_int_equal(reopen(desk), 0);
    assert_int_equal(desk->read_count, 1);

    struct record *record = desk->read[0];
    struct caller caller = record_caller(record);

    assert_int_equal(record->job.id, 7);
    assert_int_equal(caller.uid, 4000000000U);
    assert_int_equal(caller.group_count, 2);
    assert_int_equal(caller.groups[1], 4294967294U);
    assert_ptr_equal(record->job.label, desk->written->job.label);
    assert_null(record->job.key);
    assert_true(record->job.submitted_at == 1700000000.25);
    assert_memory_equal(record->ends, desk->written->ends, 3 * sizeof(struct stored_end));
    assert_true(record->job.options.terms.rate == UINT64_MAX && record->job.options.terms.verify);
    assert_int_equal(record->job.warning_count, 1);
    assert_string_equal(record->job.warnings[0].message, "mind this");
    assert_int_equal(record->job.change_count, JOB_CHANGES_MAX);
    assert_int_equal(record->job.changes[0].position, 3);
    assert_int_equal(journal_read_ranges(desk->journal, record, &ranges, &desk->error), 0);
    assert_memory_equal(ranges.items, desk->ranges.items, 3000 * sizeof(struct range));
    ranges_free(&ranges);
    caller_free(&caller);
}

static void the_last_id_outlives_its_job(void **state)
{
    struct desk *desk = *state;
    struct journal_batch batch = {.dropped = (uint64_t[]){7}, .dropped_count = 1};
    struct ranges ranges;

    assert_int_equal(journal_commit(desk->journal, &batch, &desk->error), 0);
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(desk->read_count, 0);
    assert_int_equal(journal_last_id(desk->journal), 7);
    assert_true(journal_read_ranges(desk->journal, desk->written, &ranges, &desk->error) < 0);
    ranges_free(&ranges);
}

static void a_newer_journal_is_refused(void **state)
{
    edit(*state, "PRAGMA user_version = 3");
    assert_refused_and_intact(*state, "version 3, from a newer reachd");
}

static void a_journal_with_an_unknown_column_is_refused(void **state)
{
    edit(*state, "ALTER TABLE jobs ADD COLUMN asked_magic INTEGER");
    assert_refused_and_intact(*state, "from a newer reachd");
}

static void a_journal_from_before_an_option_or_a_counter_gets_its_column(void **state)
{
    struct desk *desk = *state;

    edit(desk, "ALTER TABLE jobs DROP COLUMN asked_depth; ALTER TABLE ends DROP COLUMN bytes_host");
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(desk->read[0]->job.options.depth, 0);
    desk->written->job.options.depth = UINT32_MAX;
    desk->written->ends[1].counters[COUNTER_HOST] = 512;
    assert_int_equal(write_job(desk, 8, false), 0);
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(desk->read[1]->job.options.depth, UINT32_MAX);
    assert_int_equal(desk->read[1]->ends[1].counters[COUNTER_HOST], 512);
}

static void a_lost_column_is_noticed(void **state)
{
    edit(*state, "ALTER TABLE ends DROP COLUMN bytes_done");
    assert_refused_and_intact(*state, "record of job 7");
}

static void warnings_are_kept_once_and_within_bounds(void **state)
{
    struct desk *desk = *state;
    char word[16];

    assert_false(record_add_warning(&desk->atoms, desk->written, "odd", "mind this"));
    for (int i = 1; i < 100; i++) {
        snprintf(word, sizeof(word), "%d", i);
        assert_int_equal(record_add_warning(&desk->atoms, desk->written, "odd", word),
                         i < JOB_WARNINGS_OF_A_NAME);
    }
    for (int i = 0; i < 100; i++) {
        snprintf(word, sizeof(word), "%d", i);
        record_add_warning(&desk->atoms, desk->written, word, "mind this");
    }
    assert_int_equal(desk->written->job.warning_count, JOB_WARNINGS_MAX);
}

static void another_programs_database_is_refused(void **state)
{
    edit(*state, "PRAGMA application_id = 5");
    assert_refused_and_intact(*state, "another program");
}

static void a_changed_number_is_noticed(void **state)
{
    edit(*state, "UPDATE jobs SET destination_offset = 512");
    assert_refused_and_intact(*state, "record of job 7");
}

static void a_missing_row_is_noticed(void **state)
{
    edit(*state, "DELETE FROM ends WHERE part = 1");
    assert_refused_and_intact(*state, "record of job 7");
}

static void a_changed_range_list_is_noticed(void **state)
{
    struct desk *desk = *state;
    struct ranges ranges;

    edit(desk, "UPDATE range_lists SET list = zeroblob(length(list))");
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(journal_read_ranges(desk->journal, desk->read[0], &ranges, &desk->error),
                     -EBADMSG);
    ranges_free(&ranges);
}

static void a_cut_or_overwritten_file_is_refused(void **state)
{
    static char bytes[MAX_FILE];
    struct desk *desk = *state;

    shut(desk);

    size_t size = read_file(desk->path, bytes);

    write_file(desk->path, bytes, size / 2);
    assert_refused_and_intact(desk, "damaged");
    write_file(desk->path, bytes, 0);
    assert_refused_and_intact(desk, "damaged");
    memset(bytes + 8 * KIB, 'x', 4 * KIB);
    write_file(desk->path, bytes, size);
    assert_refused_and_intact(desk, "damaged");
    write_file(desk->path, bytes + 8 * KIB, 4 * KIB);
    assert_refused_and_intact(desk, "damaged");
}

static void a_second_opener_is_refused(void **state)
{
    struct desk *desk = *state;
    struct journal *second;

    assert_int_equal(journal_open(desk->directory, &second, &desk->error), -EBUSY);
    assert_int_equal(write_job(desk, 8, false), 0);
}

/* A limit on the size of files stands in for a full disk. */
static int write_job_on_full_disk(struct desk *desk, uint64_t id, bool final)
{
    struct rlimit before;

    signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &before);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){32 * KIB, before.rlim_max});

    int result = write_job(desk, id, final);

    setrlimit(RLIMIT_FSIZE, &before);
    return result;
}

static void a_full_disk_loses_nothing(void **state)
{
    struct desk *desk = *state;

    assert_int_equal(write_job_on_full_disk(desk, 8, false), -ENOSPC);
    assert_contains(desk->error.message, "state disk is full");
    assert_int_equal(write_job(desk, 9, false), 0);
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(desk->read_count, 2);
    assert_int_equal(desk->read[1]->job.id, 9);
}

static void the_stamp_tells_how_the_last_daemon_ended(void **state)
{
    struct desk *desk = *state;

    assert_int_equal(journal_restart(desk->journal), RESTART_UNKNOWN);
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(journal_restart(desk->journal), RESTART_SAME_BOOT);
    assert_int_equal(write_job_on_full_disk(desk, 8, true), -ENOSPC);
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(journal_restart(desk->journal), RESTART_JOURNAL_BEHIND);
    write_file(desk->stamp, "another", 7);
    assert_int_equal(reopen(desk), 0);
    assert_int_equal(journal_restart(desk->journal), RESTART_REBOOT);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
    const struct CMUnitTest tests[] = {
        TEST(a_job_reads_back_as_it_was_written),
        TEST(the_last_id_outlives_its_job),
        TEST(a_newer_journal_is_refused),
        TEST(a_journal_with_an_unknown_column_is_refused),
        TEST(a_journal_from_before_an_option_or_a_counter_gets_its_column),
        TEST(a_lost_column_is_noticed),
        TEST(warnings_are_kept_once_and_within_bounds),
        TEST(another_programs_database_is_refused),
        TEST(a_changed_number_is_noticed),
        TEST(a_missing_row_is_noticed),
        TEST(a_changed_range_list_is_noticed),
        TEST(a_cut_or_overwritten_file_is_refused),
        TEST(a_second_opener_is_refused),
        TEST(a_full_disk_loses_nothing),
        TEST(the_stamp_tells_how_the_last_daemon_ended),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
