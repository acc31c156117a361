#include "journal.h"

#include "digest.h"
#include "migrate.h"
#include "reachd/base/log.h"
#include "tables.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define JOURNAL_NAME "journal.db"
#define APPLICATION_ID 0x72636864 /* "rchd" */

struct journal {
    char *path;
    struct state_dir dir;
    uint64_t last_id;
    int found_version;

    pthread_mutex_t lock; /* guards all below, and the stamp */
    sqlite3 *db;
    struct table tables[TABLE_COUNT];
    sqlite3_stmt *begin, *commit;
    bool durable; /* what PRAGMA synchronous is set for */
};

static int refuse_damaged(const struct journal *journal, const char *cause, struct error *error)
{
    return error_set(error, EBADMSG,
                     "the journal %s is damaged (%s) and was left as it is; to start without its "
                     "jobs, move the state directory away",
                     journal->path, cause);
}

static int refuse_job(const struct journal *journal, uint64_t id, struct error *error)
{
    error_format(error, EBADMSG, "the record of job %" PRIu64 " is not as it was written", id);
    return refuse_damaged(journal, error->message, error);
}

/* Call it at once: sqlite3_system_errno() does not tell why a commit failed, but errno does. */
static int explain_status(const struct journal *journal, int status, struct error *error)
{
    int cause = status == SQLITE_IOERR || status == SQLITE_CANTOPEN ? errno : 0;

    if (status == SQLITE_CORRUPT || status == SQLITE_NOTADB || status == SQLITE_ERROR)
        return refuse_damaged(journal, sqlite3_errmsg(journal->db), error);
    if (status == SQLITE_FULL || cause == ENOSPC || cause == EDQUOT || cause == EFBIG)
        return error_set(error, ENOSPC, "the state disk is full: cannot write the journal %s",
                         journal->path);
    return error_set(error, EIO, "cannot use the journal %s: %s", journal->path,
                     cause ? strerror(cause) : sqlite3_errstr(status));
}

/* These give an SQLite status, which is 0 for success. */

__attribute__((format(printf, 2, 3))) static int execute(struct journal *journal,
                                                         const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    char *sql = sqlite3_vmprintf(format, arguments);
    va_end(arguments);

    int status = sql ? sqlite3_exec(journal->db, sql, NULL, NULL, NULL) : SQLITE_NOMEM;

    sqlite3_free(sql);
    return status;
}

static int query_number(struct journal *journal, const char *sql, int64_t *out)
{
    sqlite3_stmt *statement;
    int status = sqlite3_prepare_v2(journal->db, sql, -1, &statement, NULL);

    if (status)
        return status;
    *out = sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    return sqlite3_finalize(statement);
}

static int run_statement(sqlite3_stmt *statement)
{
    sqlite3_step(statement);
    return sqlite3_reset(statement);
}

/* Makes the file itself, since SQLite would let everyone read it. */
static int make_file(struct journal *journal, struct error *error)
{
    struct stat existing;

    if (journal->dir.restart != RESTART_UNKNOWN && stat(journal->path, &existing) == 0 &&
        existing.st_size == 0)
        return refuse_damaged(journal, "it is empty", error);

    int fd = open(journal->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    if (fd < 0)
        return error_set(error, errno, "cannot open the journal %s: %s", journal->path,
                         strerror(errno));
    close(fd);
    return 0;
}

static int open_database(struct journal *journal, struct error *error)
{
    int status = sqlite3_open_v2(journal->path, &journal->db,
                                 SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);

    /* Nothing is written, not even on closing, until the journal has proved sound. */
    if (!status)
        status = sqlite3_db_config(journal->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    /* An exclusive lock needs no shared-memory file, which a full disk could not provide. */
    if (!status)
        status =
            execute(journal, "PRAGMA locking_mode = EXCLUSIVE; PRAGMA synchronous = FULL;"
                             "PRAGMA cache_size = -1024; PRAGMA temp_store = MEMORY;"
                             "PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = 8388608");
    journal->durable = true;
    return status ? explain_status(journal, status, error) : 0;
}

static int refuse_newer(const struct journal *journal, const char *what, struct error *error)
{
    return error_set(error, ENOTSUP,
                     "the journal %s has %s, from a newer reachd; this one reads version %d, and "
                     "left it as it is",
                     journal->path, what, JOURNAL_VERSION);
}

/* Sets *version to 0 for a journal that has just been made. */
static int check_database(struct journal *journal, int64_t *version, struct error *error)
{
    int64_t application = 0, tables = 0, sound = 0;
    int status = query_number(journal, "PRAGMA application_id", &application);

    if (!status)
        status = query_number(journal, "PRAGMA user_version", version);
    if (!status && *version > JOURNAL_VERSION) {
        error_format(error, ENOTSUP, "version %" PRId64, *version);
        return refuse_newer(journal, error->message, error);
    }
    if (!status)
        status = query_number(journal, "SELECT count(*) FROM sqlite_master", &tables);
    if (!status)
        status = query_number(journal, "SELECT quick_check = 'ok' FROM pragma_quick_check", &sound);
    if (status)
        return explain_status(journal, status, error);
    if (!sound)
        return refuse_damaged(journal, "it fails SQLite's integrity check", error);
    if ((tables || *version) && (application != APPLICATION_ID || *version < 1))
        return refuse_damaged(journal, "it is another program's database", error);
    return 0;
}

/* Begins a transaction, in which the journal gets today's version and today's tables. */
static int update_schema(struct journal *journal, int version, struct error *error)
{
    uint64_t damaged = 0;
    int status = 0;

    if (!version)
        status = execute(journal, "PRAGMA auto_vacuum = FULL; PRAGMA journal_mode = WAL");
    if (!status)
        status = execute(journal, "BEGIN");
    if (!status && version)
        status = migrate_journal(journal->db, version, &damaged);
    if (!status && version != JOURNAL_VERSION)
        status = execute(journal, "PRAGMA application_id = %d; PRAGMA user_version = %d",
                         APPLICATION_ID, JOURNAL_VERSION);
    for (enum table_id id = 0; id < TABLE_COUNT && !status; id++)
        status = table_open(&journal->tables[id], id, journal->db);
    if (!status)
        status = execute(
            journal, "CREATE TABLE IF NOT EXISTS range_lists (job INTEGER PRIMARY KEY, list BLOB);"
                     "CREATE TABLE IF NOT EXISTS edit_lists (job INTEGER PRIMARY KEY, list BLOB)");
    if (damaged)
        return refuse_job(journal, damaged, error);
    if (status == SQLITE_MISMATCH)
        return refuse_newer(journal, "an unknown column", error);
    return status ? explain_status(journal, status, error) : 0;
}

/* Reads a job's rows of a table into an array of exactly `count` objects. */
static bool read_parts(const struct table *table, struct atoms *atoms, uint64_t id, void *objects,
                       size_t count, size_t size)
{
    size_t part = 0;

    if (!count)
        return true;
    sqlite3_bind_int64(table->read, 1, (int64_t)id);
    while (part < count && sqlite3_step(table->read) == SQLITE_ROW &&
           table_row_key(table).part == part && table_row_is_intact(table))
        table_row_read(table, atoms, (char *)objects + part++ * size);
    return sqlite3_reset(table->read) == SQLITE_OK && part == count;
}

/* The job in the current row of TABLE_JOBS. NULL if any of its rows is missing or damaged. */
static struct record *read_record(const struct table *tables, struct atoms *atoms)
{
    const struct table *jobs = &tables[TABLE_JOBS];

    if (!table_row_is_intact(jobs) || table_row_legs(jobs) > COPY_MAX_DESTINATIONS)
        return NULL;

    struct record *record = record_new(table_row_legs(jobs));
    struct job *job = &record->job;

    job->id = table_row_key(jobs).job;
    table_row_read(jobs, atoms, record);
    job->change_count = MIN(job->changes_total, JOB_CHANGES_MAX);
    if (job->change_count)
        job->changes = xcalloc(JOB_CHANGES_MAX, sizeof(*job->changes));
    if (job->warning_count)
        job->warnings = xcalloc(job->warning_count, sizeof(*job->warnings));
    if (read_parts(&tables[TABLE_ENDS], atoms, job->id, record->ends, job->leg_count + 1,
                   sizeof(*record->ends)) &&
        read_parts(&tables[TABLE_CHANGES], atoms, job->id, job->changes, job->change_count,
                   sizeof(*job->changes)) &&
        read_parts(&tables[TABLE_WARNINGS], atoms, job->id, job->warnings, job->warning_count,
                   sizeof(*job->warnings)))
        return record;
    record_free(atoms, record);
    return NULL;
}

static int set_up(struct journal *journal, const char *directory, struct error *error)
{
    int64_t version = 0, last_id = 0;
    int result = directory ? state_dir_open(&journal->dir, directory, error) : 0;

    if (result == 0 && directory)
        result = make_file(journal, error);
    if (result == 0)
        result = open_database(journal, error);
    if (result == 0)
        result = check_database(journal, &version, error);
    if (result == 0)
        result = update_schema(journal, (int)version, error);
    if (result < 0)
        return result;

    int status = sqlite3_prepare_v2(journal->db, "BEGIN", -1, &journal->begin, NULL);

    if (!status)
        status = sqlite3_prepare_v2(journal->db, "COMMIT", -1, &journal->commit, NULL);
    if (!status)
        status = query_number(journal, "SELECT seq FROM sqlite_sequence", &last_id);
    journal->last_id = (uint64_t)last_id;
    journal->found_version = (int)version;
    return status ? explain_status(journal, status, error) : 0;
}

int journal_open(const char *directory, struct journal **out, struct error *error)
{
    struct journal *journal = xcalloc(1, sizeof(*journal));

    /* Counting memory takes a lock for each allocation. Harmless if it comes too late. */
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    pthread_mutex_init(&journal->lock, NULL);
    /* SQLite would take a path that begins with "file:" for a URI. */
    journal->path = directory
                        ? xasprintf("%s%s/" JOURNAL_NAME, *directory == '/' ? "" : "./", directory)
                        : xstrdup(":memory:");
    journal->dir.fd = -1;

    int result = set_up(journal, directory, error);

    if (result < 0) {
        journal_close(journal);
        return result;
    }
    *out = journal;
    return 0;
}

void journal_close(struct journal *journal)
{
    for (enum table_id id = 0; id < TABLE_COUNT; id++)
        table_close(&journal->tables[id]);
    sqlite3_finalize(journal->begin);
    sqlite3_finalize(journal->commit);
    sqlite3_close(journal->db);
    state_dir_close(&journal->dir);
    pthread_mutex_destroy(&journal->lock);
    free(journal->path);
    free(journal);
}

enum restart journal_restart(const struct journal *journal)
{
    return journal->dir.restart;
}

uint64_t journal_last_id(const struct journal *journal)
{
    return journal->last_id;
}

int journal_read(struct journal *journal, struct atoms *atoms, journal_reader *reader,
                 void *context, struct error *error)
{
    const struct table *jobs = &journal->tables[TABLE_JOBS];

    while (sqlite3_step(jobs->read) == SQLITE_ROW) {
        struct record *record = read_record(journal->tables, atoms);

        if (!record)
            return refuse_job(journal, table_row_key(jobs).job, error);
        reader(context, record);
    }

    int status = sqlite3_reset(jobs->read);

    return status ? explain_status(journal, status, error) : 0;
}

int journal_accept(struct journal *journal, struct error *error)
{
    int status = run_statement(journal->commit);

    if (status)
        return explain_status(journal, status, error);
    if (journal->found_version && journal->found_version != JOURNAL_VERSION)
        log_info("the journal was converted from version %d to version %d", journal->found_version,
                 JOURNAL_VERSION);
    return 0;
}

/* What is too long for a job's row, and is written only once. */
struct list {
    const char *table;
    void *data;
    size_t size;
};

static struct list range_list(const struct ranges *ranges)
{
    return (struct list){"range_lists", ranges->items, ranges->count * sizeof(*ranges->items)};
}

static struct list edit_list(const struct edits *edits)
{
    return (struct list){"edit_lists", edits->bytes, edits->size};
}

/* Moves a list between memory and its row through SQLite's small cache, with no copy of it. */
static int transfer_list(struct journal *journal, uint64_t id, struct list list, bool write)
{
    sqlite3_blob *blob;
    int status =
        sqlite3_blob_open(journal->db, "main", list.table, "list", (int64_t)id, write, &blob);

    if (status)
        return status;
    status = write ? sqlite3_blob_write(blob, list.data, (int)list.size, 0)
                   : sqlite3_blob_read(blob, list.data, (int)list.size, 0);

    int closed = sqlite3_blob_close(blob);

    return status ? status : closed;
}

int journal_read_ranges(struct journal *journal, const struct record *record, struct ranges *out,
                        struct error *error)
{
    size_t count = record->job.range_count;
    int result = 0;

    *out = (struct ranges){.items = xcalloc(count, sizeof(*out->items)), .count = count};
    out->items[0] = record->range;
    if (count > 1) {
        pthread_mutex_lock(&journal->lock);

        int status = transfer_list(journal, record->job.id, range_list(out), false);

        if (status)
            result = explain_status(journal, status, error);
        else if (digest_ranges(out) != record->ranges_digest)
            result = refuse_job(journal, record->job.id, error);
        pthread_mutex_unlock(&journal->lock);
    }
    return result < 0 ? result : ranges_prepare(out, error);
}

int journal_read_edits(struct journal *journal, struct record *record, struct error *error)
{
    if (!record->edits_size)
        return 0;

    size_t size = MIN(record->edits_size, EDITS_MAX_BYTES);
    struct edits edits = {xcalloc(size, 1), size};
    pthread_mutex_lock(&journal->lock);

    int status = transfer_list(journal, record->job.id, edit_list(&edits), false);
    int result = status ? explain_status(journal, status, error) : 0;

    if (!status && digest_edits(&edits) != record->edits_digest)
        result = refuse_job(journal, record->job.id, error);
    pthread_mutex_unlock(&journal->lock);
    if (result < 0)
        edits_free(&edits);
    record->edits = edits;
    return result;
}

/* A list is written with a new job, and is kept for as long as the job can be resumed. */
static int keep_list(struct journal *journal, const struct journal_entry *entry, struct list list)
{
    const struct record *record = entry->record;
    long long id = (long long)record->job.id;

    if (entry->ranges)
        return execute(journal, "REPLACE INTO %s VALUES (%lld, zeroblob(%d))", list.table, id,
                       (int)list.size)
                   ?: transfer_list(journal, record->job.id, list, true);
    if (record->state == JOB_DONE || record->state == JOB_CANCELLED)
        return execute(journal, "DELETE FROM %s WHERE job = %lld", list.table, id);
    return 0;
}

static int write_row(struct journal *journal, enum table_id table, uint64_t id, size_t part,
                     const void *object)
{
    return table_write(&journal->tables[table], (struct row_key){id, part}, object);
}

static int write_entry(struct journal *journal, const struct journal_entry *entry)
{
    const struct record *record = entry->record;
    const struct job *job = &record->job;
    int status = write_row(journal, TABLE_JOBS, job->id, 0, record);

    /* The source's row changes only when the source is opened. */
    for (size_t i = entry->ranges || record->reopened ? 0 : 1; i <= job->leg_count && !status; i++)
        status = write_row(journal, TABLE_ENDS, job->id, i, &record->ends[i]);
    for (size_t i = 0; i < job->change_count && !status; i++)
        status = write_row(journal, TABLE_CHANGES, job->id, i, &job->changes[i]);
    for (size_t i = 0; i < job->warning_count && !status; i++)
        status = write_row(journal, TABLE_WARNINGS, job->id, i, &job->warnings[i]);
    if (!status && job->range_count > 1)
        status = keep_list(journal, entry, range_list(entry->ranges ?: &(struct ranges){0}));
    if (!status && record->edits_size)
        status = keep_list(journal, entry, edit_list(&record->edits));
    return status;
}

static int delete_job(struct journal *journal, uint64_t id)
{
    int status = 0;

    for (enum table_id table = 0; table < TABLE_COUNT && !status; table++) {
        sqlite3_stmt *statement = journal->tables[table].remove;

        sqlite3_bind_int64(statement, 1, (int64_t)id);
        status = run_statement(statement);
    }
    return status;
}

static int write_batch(struct journal *journal, const struct journal_batch *batch)
{
    int status = 0;

    if (batch->durable != journal->durable)
        status = execute(journal, "PRAGMA synchronous = %s", batch->durable ? "FULL" : "NORMAL");
    if (status)
        return status;
    journal->durable = batch->durable;
    status = run_statement(journal->begin);
    for (size_t i = 0; i < batch->dropped_count && !status; i++)
        status = delete_job(journal, batch->dropped[i]);
    if (batch->dropped_count && !status)
        status = execute(journal, "DELETE FROM range_lists WHERE job NOT IN (SELECT job FROM jobs);"
                                  "DELETE FROM edit_lists WHERE job NOT IN (SELECT job FROM jobs)");
    for (size_t i = 0; i < batch->entry_count && !status; i++)
        status = write_entry(journal, &batch->entries[i]);
    return status ? status : run_statement(journal->commit);
}

int journal_commit(struct journal *journal, const struct journal_batch *batch, struct error *error)
{
    pthread_mutex_lock(&journal->lock);
    sqlite3_db_config(journal->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);

    int status = write_batch(journal, batch);
    int result = status ? explain_status(journal, status, error) : 0;

    if (status) {
        execute(journal, "ROLLBACK");
        /* If the log can be emptied, its space serves the next attempt. */
        sqlite3_wal_checkpoint(journal->db, NULL);
    }
    if (!status || batch->final)
        state_dir_stamp(&journal->dir, !status);
    pthread_mutex_unlock(&journal->lock);
    return result;
}
