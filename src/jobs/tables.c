#include "tables.h"

#include "digest.h"

#include <assert.h>

#define KEY_COLUMNS 2

static_assert(JOB_CANCELLED == 5 && HOLD_JOURNAL == 4 && LEG_FAILED == 2 && ROUTE_FAST == 4 &&
                  CAUSE_DECLINED == 10 && CHOICE_HOST == 3 && PRIORITY_HIGH == 3,
              "the journal stores these numbers: add new ones at the end, with a new version");

struct column {
    const char *name;
    int type; /* SQLITE_INTEGER, SQLITE_FLOAT or SQLITE_TEXT */
    size_t offset, size;
};

#define MEMBER(type, member) (((type *)0)->member)
#define TYPE_OF(value) \
    _Generic((value), const char * : SQLITE_TEXT, double : SQLITE_FLOAT, default : SQLITE_INTEGER)
#define COLUMN(type, name, member)                                                                \
    {                                                                                             \
        name, TYPE_OF(MEMBER(type, member)), offsetof(type, member), sizeof(MEMBER(type, member)) \
    }
#define JOB(name, member) COLUMN(struct record, name, member)
#define END(name, member) COLUMN(struct place, name, member)
#define CHANGE(name, member) COLUMN(struct route_change, name, member)

static const struct column job_columns[] = {
    JOB("destinations", job.leg_count), /* first, for table_row_legs() */
    JOB("state", state),
    JOB("hold", hold),
    JOB("run_order", order),
    JOB("uid", job.uid),
    JOB("gids", groups),
    JOB("label", job.label),
    JOB("request_key", job.key),
    JOB("request_digest", request_digest),
    JOB("range_count", job.range_count),
    JOB("ranges_digest", ranges_digest),
    JOB("total_length", job.length),
    JOB("source_offset", range.source),
    JOB("destination_offset", range.destination),
    JOB("length", range.length),
    JOB("asked_path", options.terms.path),
    JOB("asked_priority", options.terms.priority),
    JOB("asked_rate", options.terms.rate),
    JOB("asked_verify", options.terms.verify),
    JOB("no_sparse", options.no_sparse),
    JOB("allow_mounted", options.allow_mounted),
    JOB("command_bytes", options.command_bytes),
    JOB("depth", options.depth),
    JOB("priority", job.priority),
    JOB("rate", job.rate),
    JOB("verify", job.verify),
    JOB("error", error),
    JOB("error_code", error_code),
    JOB("submitted_at", job.submitted_at),
    JOB("started_at", job.started_at),
    JOB("ended_at", ended_at),
    JOB("elapsed", elapsed),
    JOB("commands", job.commands),
    JOB("latency_p50", job.latency_p50),
    JOB("latency_p99", job.latency_p99),
    JOB("route_changes", job.changes_total),
};

static const struct column end_columns[] = {
    END("name", name),
    END("identity", identity),
    END("fingerprint", fingerprint),
    END("base", base),
    END("passed", passed),
    END("lapsed", lapsed),
    END("state", state),
    END("position", flushed.position),
    END("bytes_device", flushed.bytes_device),
    END("bytes_host", flushed.bytes_host),
    END("bytes_sparse", flushed.bytes_sparse),
    END("bytes_verified", bytes_verified),
    END("error", error),
    END("error_code", error_code),
    END("path", path),
    END("cause", cause),
    END("feeder", feeder),
    END("rule", rule),
    END("reason", reason),
};

static const struct column change_columns[] = {
    CHANGE("time", time),   CHANGE("destination", leg),   CHANGE("old_path", from),
    CHANGE("new_path", to), CHANGE("position", position), CHANGE("reason", reason),
};

static const struct layout {
    const char *name;
    const struct column *columns;
    int count;
} layouts[TABLE_COUNT] = {
    [TABLE_JOBS] = {"jobs", job_columns, ARRAY_SIZE(job_columns)},
    [TABLE_ENDS] = {"ends", end_columns, ARRAY_SIZE(end_columns)},
    [TABLE_CHANGES] = {"route_changes", change_columns, ARRAY_SIZE(change_columns)},
};

/* AUTOINCREMENT has SQLite remember the highest ID, also once that job has been deleted. */
static void append_create(sqlite3_str *sql, enum table table)
{
    static const char *const types[] = {
        [SQLITE_INTEGER] = "INTEGER", [SQLITE_FLOAT] = "REAL", [SQLITE_TEXT] = "TEXT"};
    const struct layout *layout = &layouts[table];

    sqlite3_str_appendf(sql, "CREATE TABLE %s (job INTEGER%s, part INTEGER", layout->name,
                        table == TABLE_JOBS ? " PRIMARY KEY AUTOINCREMENT" : "");
    for (int i = 0; i < layout->count; i++)
        sqlite3_str_appendf(sql, ", %s %s", layout->columns[i].name,
                            types[layout->columns[i].type]);
    sqlite3_str_appendf(sql, ", checksum INTEGER%s",
                        table == TABLE_JOBS ? ")" : ", PRIMARY KEY (job, part)) WITHOUT ROWID");
}

char *table_sql(enum table table, enum table_verb verb)
{
    const struct layout *layout = &layouts[table];
    sqlite3_str *sql = sqlite3_str_new(NULL);

    if (verb == VERB_CREATE) {
        append_create(sql, table);
    } else if (verb == VERB_WRITE) {
        sqlite3_str_appendf(sql, "REPLACE INTO %s VALUES (", layout->name);
        for (int i = 0; i < KEY_COLUMNS + layout->count; i++)
            sqlite3_str_appendall(sql, "?, ");
        sqlite3_str_appendall(sql, "?)");
    } else if (verb == VERB_READ) {
        sqlite3_str_appendf(sql, "SELECT * FROM %s %s", layout->name,
                            table == TABLE_JOBS ? "ORDER BY job" : "WHERE job = ? ORDER BY part");
    } else {
        sqlite3_str_appendf(sql, "DELETE FROM %s WHERE job = ?", layout->name);
    }
    return sqlite3_str_finish(sql);
}

/* A cell. Integers and floats share `bits`, so that one checksum serves both. */
union value {
    int64_t bits;
    double real;
    const char *text;
};

static union value member_get(const struct column *column, const void *object)
{
    const char *member = (const char *)object + column->offset;
    union value value = {0};
    int32_t narrow;

    if (column->type != SQLITE_INTEGER || column->size == sizeof(value.bits)) {
        memcpy(&value, member, column->size);
    } else if (column->size == sizeof(narrow)) {
        memcpy(&narrow, member, sizeof(narrow));
        value.bits = narrow;
    } else {
        value.bits = *(const bool *)member;
    }
    return value;
}

static void member_set(const struct column *column, void *object, union value value,
                       struct atoms *atoms)
{
    void *member = (char *)object + column->offset;
    int32_t narrow = (int32_t)value.bits;

    if (column->type == SQLITE_TEXT)
        atom_set(atoms, member, value.text);
    else if (column->size == sizeof(value.bits))
        memcpy(member, &value, sizeof(value.bits));
    else if (column->size == sizeof(narrow))
        memcpy(member, &narrow, sizeof(narrow));
    else
        *(bool *)member = value.bits != 0;
}

static union value cell_get(const struct column *column, sqlite3_stmt *statement, int index)
{
    if (column->type == SQLITE_TEXT)
        return (union value){.text = (const char *)sqlite3_column_text(statement, index)};
    if (column->type == SQLITE_FLOAT)
        return (union value){.real = sqlite3_column_double(statement, index)};
    return (union value){.bits = sqlite3_column_int64(statement, index)};
}

static void cell_bind(const struct column *column, sqlite3_stmt *statement, int index,
                      union value value)
{
    if (column->type == SQLITE_TEXT)
        sqlite3_bind_text(statement, index + 1, value.text, -1, SQLITE_STATIC);
    else if (column->type == SQLITE_FLOAT)
        sqlite3_bind_double(statement, index + 1, value.real);
    else
        sqlite3_bind_int64(statement, index + 1, value.bits);
}

static uint64_t digest_key(struct row_key key)
{
    return digest_number(digest_number(0, key.job), key.part);
}

static uint64_t digest_value(uint64_t digest, const struct column *column, union value value)
{
    return column->type == SQLITE_TEXT ? digest_text(digest, value.text)
                                       : digest_number(digest, (uint64_t)value.bits);
}

void table_bind(enum table table, sqlite3_stmt *statement, struct row_key key, const void *object)
{
    const struct layout *layout = &layouts[table];
    uint64_t checksum = digest_key(key);

    sqlite3_bind_int64(statement, 1, (int64_t)key.job);
    sqlite3_bind_int64(statement, 2, (int64_t)key.part);
    for (int i = 0; i < layout->count; i++) {
        const struct column *column = &layout->columns[i];
        union value value = member_get(column, object);

        cell_bind(column, statement, KEY_COLUMNS + i, value);
        checksum = digest_value(checksum, column, value);
    }
    sqlite3_bind_int64(statement, KEY_COLUMNS + layout->count + 1, (int64_t)checksum);
}

struct row_key table_row_key(sqlite3_stmt *statement)
{
    return (struct row_key){(uint64_t)sqlite3_column_int64(statement, 0),
                            (uint64_t)sqlite3_column_int64(statement, 1)};
}

uint64_t table_row_legs(sqlite3_stmt *statement)
{
    return (uint64_t)sqlite3_column_int64(statement, KEY_COLUMNS);
}

bool table_row_is_intact(enum table table, sqlite3_stmt *statement)
{
    const struct layout *layout = &layouts[table];
    uint64_t checksum = digest_key(table_row_key(statement));

    for (int i = 0; i < layout->count; i++) {
        const struct column *column = &layout->columns[i];

        checksum = digest_value(checksum, column, cell_get(column, statement, KEY_COLUMNS + i));
    }
    return checksum == (uint64_t)sqlite3_column_int64(statement, KEY_COLUMNS + layout->count);
}

void table_row_read(enum table table, sqlite3_stmt *statement, struct atoms *atoms, void *object)
{
    const struct layout *layout = &layouts[table];

    for (int i = 0; i < layout->count; i++) {
        const struct column *column = &layout->columns[i];

        member_set(column, object, cell_get(column, statement, KEY_COLUMNS + i), atoms);
    }
}
