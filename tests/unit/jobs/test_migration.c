/* Converts the released journal in a process that is killed at each of its writes in turn. */
#include "unit.h"

#include "jobs/journal.h"
#include "jobs/migrate.h"
#include "reachd/base/log.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define FIXTURE "tests/fixtures/journal-1/journal.db"
#define FIXTURE_JOBS 9

static int writes_left;

/* The last write is torn, which is more than a signal can do. */
static ssize_t fatal_pwrite(int fd, const void *bytes, size_t size, off_t offset)
{
    bool last = --writes_left == 0;
    ssize_t written = pwrite(fd, bytes, last ? size / 2 : size, offset);

    if (last)
        raise(SIGKILL);
    return written;
}

struct tally {
    struct atoms atoms;
    int jobs;
};

static void count_job(void *context, struct record *record)
{
    struct tally *tally = context;

    tally->jobs++;
    record_free(&tally->atoms, record);
}

/* Does what a daemon does from its start to its stop. Returns the number of jobs, or -1. */
static int convert(const char *directory)
{
    struct journal *journal;
    struct tally tally = {0};
    struct error error;

    if (journal_open(directory, &journal, &error) < 0)
        return -1;
    if (journal_read(journal, &tally.atoms, count_job, &tally, &error) < 0 ||
        journal_accept(journal, &error) < 0 ||
        journal_commit(journal, &(struct journal_batch){0}, &error) < 0)
        tally.jobs = -1;
    journal_close(journal);
    return tally.jobs;
}

static bool is_killed_while_converting(const char *directory, int fatal_write)
{
    pid_t child = fork();
    int status;

    if (!child) {
        sqlite3_vfs *vfs = sqlite3_vfs_find(NULL);

        writes_left = fatal_write;
        vfs->xSetSystemCall(vfs, "pwrite", (sqlite3_syscall_ptr)fatal_pwrite);
        vfs->xSetSystemCall(vfs, "pwrite64", (sqlite3_syscall_ptr)fatal_pwrite);
        _exit(convert(directory) != FIXTURE_JOBS);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(status == 0 || WTERMSIG(status) == SIGKILL);
    return status != 0;
}

static void copy_fixture(const char *path)
{
    char bytes[128 * KIB];
    int from = open(FIXTURE, O_RDONLY), to = creat(path, 0600);
    ssize_t size = read(from, bytes, sizeof(bytes));

    assert_in_range(size, 1, sizeof(bytes) - 1);
    assert_int_equal(write(to, bytes, (size_t)size), size);
    close(from);
    close(to);
}

/* It leaves the write-ahead log as it is. */
static int version_of(const char *path)
{
    sqlite3 *db;
    sqlite3_stmt *query;

    assert_int_equal(sqlite3_open(path, &db), SQLITE_OK);
    sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_exec(db, "PRAGMA locking_mode = EXCLUSIVE", NULL, NULL, NULL);
    assert_int_equal(sqlite3_prepare_v2(db, "PRAGMA user_version", -1, &query, NULL), SQLITE_OK);
    assert_int_equal(sqlite3_step(query), SQLITE_ROW);

    int version = sqlite3_column_int(query, 0);

    sqlite3_finalize(query);
    sqlite3_close(db);
    return version;
}

static void a_kill_at_any_write_leaves_the_old_journal_or_the_new(void **state)
{
    char directory[] = "/tmp/reachd-XXXXXX", path[64], stamp[64];
    int left_as[JOURNAL_VERSION + 1] = {0};
    bool killed = true;

    (void)state;
    assert_non_null(mkdtemp(directory));
    snprintf(path, sizeof(path), "%s/journal.db", directory);
    snprintf(stamp, sizeof(stamp), "%s/boot-id", directory);
    for (int fatal_write = 1; killed; fatal_write++) {
        copy_fixture(path);
        killed = is_killed_while_converting(directory, fatal_write);
        left_as[version_of(path)] += killed;
        assert_int_equal(convert(directory), FIXTURE_JOBS);
        assert_int_equal(unlink(path) + unlink(stamp), 0);
    }
    assert_true(left_as[1] > 0 && left_as[JOURNAL_VERSION] > 0);
    assert_int_equal(rmdir(directory), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_kill_at_any_write_leaves_the_old_journal_or_the_new),
    };

    log_init("test_migration", LOG_WARNING);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
