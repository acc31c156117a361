#include "tables.h"

#include "reachd/base/digest.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#define KEY_COLUMNS 2

static_assert(JOB_CANCELLED == 5 && HOLD_JOURNAL == 4 && LEG_FAILED == 2 && ROUTE_FAST == 4 &&
                  CAUSE_DECLINED == 10 && CHOICE_HOST == 3 && PRIORITY_HIGH == 3,
              "the journal stores these numbers: add new ones at the end");

struct column {
    char name[48];
    int type; /* SQLITE_INTEGER, SQLITE_FLOAT or SQLITE_TEXT */
    struct member member;
    uint64_t name_digest;
};

#define TYPE_OF(value) \
    _Generic((value), const char * : SQLITE_TEXT, double : SQLITE_FLOAT, default : SQLITE_INTEGER)
#define COLUMN(type, name, member)                                  \
    {                                                               \
        name, TYPE_OF(((type *)0)->member), MEMBER(type, member), 0 \
    }
#define JOB(name, member) COLUMN(struct record, name, member)
#define END(name, member) COLUMN(struct stored_end, name, member)
#define CHANGE(name, member) COLUMN(struct route_change, name, member)
#define WARNING(name, member) COLUMN(struct job_warning, name, member)

/* A job's options and a destination's counters are added from their own tables. */
static const struct column job_columns[] = {
    JOB("destinations", job.leg_count), /* first, for table_row_legs() */
    JOB("state", state),
    JOB("hold", hold),
    JOB("run_order", order),
    JOB("uid", job.uid),
    JOB("gids", groups),
    JOB("label", job.label),
    JOB("report", job.report),
    JOB("request_key", job.key),
    JOB("request_digest", request_digest),
    JOB("range_count", job.range_count),
    JOB("ranges_digest", ranges_digest),
    JOB("edits_size", edits_size),
    JOB("edits_digest", edits_digest),
    JOB("total_length", job.length),
    JOB("source_offset", range.source),
    JOB("destination_offset", range.destination),
    JOB("length", range.length),
    JOB("to_end", to_end),
    JOB("reservation_key", reservation_key),
    JOB("priority", job.priority),
    JOB("rate", job.rate),
    JOB("verify", job.verify),
    JOB("error", error),
    JOB("error_code", error_code),
    JOB("submitted_at", job.submitted_at),
    JOB("started_at", job.started_at),
    JOB("ended_at", ended_at),
    JOB("elapsed", elapsed),
    JOB("elapsed_verifying", job.elapsed_verifying),
    JOB("commands", job.commands),
    JOB("latency_p50", job.latency_p50),
    JOB("latency_p99", job.latency_p99),
    JOB("route_changes", job.changes_total),
    JOB("warnings", job.warning_count),
};

static const struct column end_columns[] = {
    END("name", name),           END("identity", identity), END("fingerprint", fingerprint),
    END("base", base),           END("passed", passed),     END("lapsed", lapsed),
    END("state", state),         END("error", error),       END("error_code", error_code),
    END("path", path),           END("cause", cause),       END("feeder", feeder),
    END("rule", rule),           END("reason", reason),     END("trust", trust),
    END("footprint", footprint), END("reserved", reserved),
};

static const struct column change_columns[] = {
    CHANGE("time", time),   CHANGE("destination", leg),   CHANGE("old_path", from),
    CHANGE("new_path", to), CHANGE("position", position), CHANGE("reason", reason),
};

static const struct column warning_columns[] = {
    WARNING("name", name),
    WARNING("message", message),
};

static const struct {
    const char *name;
    const struct column *columns;
    size_t count;
} layouts[TABLE_COUNT] = {
    [TABLE_JOBS] = {"jobs", job_columns, ARRAY_SIZE(job_columns)},
    [TABLE_ENDS] = {"ends", end_columns, ARRAY_SIZE(end_columns)},
    [TABLE_CHANGES] = {"route_changes", change_columns, ARRAY_SIZE(change_columns)},
    [TABLE_WARNINGS] = {"warnings", warning_columns, ARRAY_SIZE(warning_columns)},
};

static void add_number(struct table *table, const char *prefix, const char *name, size_t offset,
                       size_t size)
{
    struct column *column = &table->columns[table->column_count++];

    *column = (struct column){.type = SQLITE_INTEGER, .member = {offset, size}};
    snprintf(column->name, sizeof(column->name), "%s%s", prefix, name);
}

static void list_columns(struct table *table, enum table_id id)
{
    table->columns =
        xcalloc(layouts[id].count + job_option_count + COUNTER_COUNT, sizeof(*table->columns));
    for (size_t i = 0; i < layouts[id].count; i++)
        table->columns[table->column_count++] = layouts[id].columns[i];
    for (size_t i = 0; id == TABLE_JOBS && i < job_option_count; i++) {
        const struct job_option *option = &job_option_table[i];

        add_number(table, option->type == OPTION_DEFAULT_ON ? "asked_no_" : "asked_", option->name,
                   offsetof(struct record, job.options) + option->member.offset,
                   option->member.size);
    }
    for (size_t i = 0; id == TABLE_ENDS && i < COUNTER_COUNT; i++)
        add_number(table, "", job_counter_name(i),
                   offsetof(struct stored_end, counters) + i * sizeof(uint64_t), sizeof(uint64_t));
    for (int i = 0; i < table->column_count; i++)
        table->columns[i].name_digest = digest_text(0, table->columns[i].name);
}

/* These two free `sql`. */
static int execute(sqlite3 *db, char *sql)
{
    int status = sqlite3_exec(db, sql, NULL, NULL, NULL);

    free(sql);
    return status;
}

static int prepare(sqlite3 *db, char *sql, sqlite3_stmt **out)
{
    int status = sqlite3_prepare_v2(db, sql, -1, out, NULL);

    free(sql);
    return status;
}

static bool has_column(sqlite3_stmt *statement, const char *name)
{
    for (int i = 0; i < sqlite3_column_count(statement); i++) {
        if (strcmp(sqlite3_column_name(statement, i), name) == 0)
            return true;
    }
    return false;
}

static int add_missing_columns(const struct table *table, sqlite3 *db)
{
    static const char *const types[] = {
        [SQLITE_INTEGER] = "INTEGER", [SQLITE_FLOAT] = "REAL", [SQLITE_TEXT] = "TEXT"};
    sqlite3_stmt *present;
    int status = prepare(db, xasprintf("SELECT * FROM %s", table->name), &present);
    int count = sqlite3_column_count(present);

    for (int i = 0; i < table->column_count && !status; i++) {
        const struct column *column = &table->columns[i];

        if (has_column(present, column->name))
            continue;
        status = execute(db, xasprintf("ALTER TABLE %s ADD COLUMN %s %s", table->name, column->name,
                                       types[column->type]));
        count++;
    }
    sqlite3_finalize(present);
    return !status && count > KEY_COLUMNS + table->column_count + 1 ? SQLITE_MISMATCH : status;
}

static int prepare_statements(struct table *table, enum table_id id, sqlite3 *db)
{
    sqlite3_str *names = sqlite3_str_new(db), *marks = sqlite3_str_new(db);

    for (int i = 0; i < table->column_count; i++) {
        sqlite3_str_appendf(names, "%s, ", table->columns[i].name);
        sqlite3_str_appendall(marks, "?, ");
    }

    int status = prepare(db,
                         xasprintf("REPLACE INTO %s (job, part, %schecksum) VALUES (?, ?, %s?)",
                                   table->name, sqlite3_str_value(names), sqlite3_str_value(marks)),
                         &table->write);

    if (!status)
        status =
            prepare(db,
                    xasprintf("SELECT job, part, %schecksum FROM %s %s", sqlite3_str_value(names),
                              table->name,
                              id == TABLE_JOBS ? "ORDER BY job" : "WHERE job = ? ORDER BY part"),
                    &table->read);
    if (!status)
        status =
            prepare(db, xasprintf("DELETE FROM %s WHERE job = ?", table->name), &table->remove);
    sqlite3_free(sqlite3_str_finish(names));
    sqlite3_free(sqlite3_str_finish(marks));
    return status;
}

int table_open(struct table *table, enum table_id id, sqlite3 *db)
{
    /* AUTOINCREMENT has SQLite remember the highest ID, also once that job has been deleted. */
    const char *key =
        id == TABLE_JOBS ? "(job INTEGER PRIMARY KEY AUTOINCREMENT, part INTEGER, checksum INTEGER)"
                         : "(job INTEGER, part INTEGER, checksum INTEGER, PRIMARY KEY (job, part)) "
                           "WITHOUT ROWID";

    table->name = layouts[id].name;
    list_columns(table, id);

    int status = execute(db, xasprintf("CREATE TABLE IF NOT EXISTS %s %s", table->name, key));

    if (!status)
        status = add_missing_columns(table, db);
    return status ? status : prepare_statements(table, id, db);
}

void table_close(struct table *table)
{
    sqlite3_finalize(table->write);
    sqlite3_finalize(table->read);
    sqlite3_finalize(table->remove);
    free(table->columns);
}

/* A row's checksum is the sum of this and of its cells' terms, so their order does not matter. */
static uint64_t key_term(struct row_key key)
{
    return digest_number(digest_number(0, key.job), key.part);
}

static uint64_t text_term(uint64_t name_digest, const char *text)
{
    return text ? digest_text(name_digest, text) : 0;
}

static uint64_t number_term(uint64_t name_digest, uint64_t bits)
{
    return bits ? digest_number(name_digest, bits) : 0;
}

/* Returns the cell's term of the checksum. */
static uint64_t bind_cell(sqlite3_stmt *statement, int index, const struct column *column,
                          const void *object)
{
    const void *member = (const char *)object + column->member.offset;

    if (column->type == SQLITE_TEXT) {
        sqlite3_bind_text(statement, index, *(const char *const *)member, -1, SQLITE_STATIC);
        return text_term(column->name_digest, *(const char *const *)member);
    }

    uint64_t bits = member_get(column->member, object);

    if (column->type == SQLITE_FLOAT)
        sqlite3_bind_double(statement, index, *(const double *)member);
    else
        sqlite3_bind_int64(statement, index, (int64_t)bits);
    return number_term(column->name_digest, bits);
}

int table_write(const struct table *table, struct row_key key, const void *object)
{
    uint64_t checksum = key_term(key);

    sqlite3_bind_int64(table->write, 1, (int64_t)key.job);
    sqlite3_bind_int64(table->write, 2, (int64_t)key.part);
    for (int i = 0; i < table->column_count; i++)
        checksum += bind_cell(table->write, KEY_COLUMNS + i + 1, &table->columns[i], object);
    sqlite3_bind_int64(table->write, KEY_COLUMNS + table->column_count + 1, (int64_t)checksum);
    sqlite3_step(table->write);
    return sqlite3_reset(table->write);
}

uint64_t cell_bits(sqlite3_stmt *row, int index)
{
    union {
        double real;
        uint64_t bits;
    } cell;

    if (sqlite3_column_type(row, index) != SQLITE_FLOAT)
        return (uint64_t)sqlite3_column_int64(row, index);
    cell.real = sqlite3_column_double(row, index);
    return cell.bits;
}

uint64_t row_checksum(sqlite3_stmt *row)
{
    uint64_t checksum = key_term((struct row_key){cell_bits(row, 0), cell_bits(row, 1)});

    for (int i = KEY_COLUMNS; i < sqlite3_column_count(row) - 1; i++) {
        uint64_t name_digest = digest_text(0, sqlite3_column_name(row, i));

        checksum += sqlite3_column_type(row, i) == SQLITE_TEXT
                        ? text_term(name_digest, (const char *)sqlite3_column_text(row, i))
                        : number_term(name_digest, cell_bits(row, i));
    }
    return checksum;
}

struct row_key table_row_key(const struct table *table)
{
    return (struct row_key){cell_bits(table->read, 0), cell_bits(table->read, 1)};
}

uint64_t table_row_legs(const struct table *table)
{
    return cell_bits(table->read, KEY_COLUMNS);
}

bool table_row_is_intact(const struct table *table)
{
    return row_checksum(table->read) == cell_bits(table->read, KEY_COLUMNS + table->column_count);
}

void table_row_read(const struct table *table, struct atoms *atoms, void *object)
{
    for (int i = 0; i < table->column_count; i++) {
        const struct column *column = &table->columns[i];

        if (column->type == SQLITE_TEXT)
            atom_set(atoms, (const char **)((char *)object + column->member.offset),
                     (const char *)sqlite3_column_text(table->read, KEY_COLUMNS + i));
        else
            member_set(column->member, object, cell_bits(table->read, KEY_COLUMNS + i));
    }
}
