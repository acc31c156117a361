#include "migrate.h"

#include "reachd/base/digest.h"
#include "tables.h"

#include <stdio.h>

/* Version 1 digested every cell in turn, so that a new column would have spoilt every row. */
static uint64_t version_1_checksum(sqlite3_stmt *row)
{
    uint64_t checksum = 0;

    for (int i = 0; i < sqlite3_column_count(row) - 1; i++) {
        int type = sqlite3_column_type(row, i);

        checksum = type == SQLITE_TEXT || type == SQLITE_NULL
                       ? digest_text(checksum, (const char *)sqlite3_column_text(row, i))
                       : digest_number(checksum, cell_bits(row, i));
    }
    return checksum;
}

static int renew_rows(sqlite3_stmt *row, sqlite3_stmt *update, uint64_t *damaged)
{
    int status;

    while ((status = sqlite3_step(row)) == SQLITE_ROW) {
        if (version_1_checksum(row) != cell_bits(row, sqlite3_column_count(row) - 1)) {
            *damaged = cell_bits(row, 0);
            return SQLITE_CORRUPT;
        }
        sqlite3_bind_int64(update, 1, (int64_t)row_checksum(row));
        sqlite3_bind_int64(update, 2, sqlite3_column_int64(row, 0));
        sqlite3_bind_int64(update, 3, sqlite3_column_int64(row, 1));
        sqlite3_step(update);
        if ((status = sqlite3_reset(update)))
            return status;
    }
    return status == SQLITE_DONE ? SQLITE_OK : status;
}

static int renew_checksums(sqlite3 *db, const char *table, uint64_t *damaged)
{
    char select[64], change[96];
    sqlite3_stmt *row, *update = NULL;

    snprintf(select, sizeof(select), "SELECT * FROM %s", table);
    snprintf(change, sizeof(change), "UPDATE %s SET checksum = ? WHERE job = ? AND part = ?",
             table);

    int status = sqlite3_prepare_v2(db, select, -1, &row, NULL);

    if (!status)
        status = sqlite3_prepare_v2(db, change, -1, &update, NULL);
    if (!status)
        status = renew_rows(row, update, damaged);
    sqlite3_finalize(row);
    sqlite3_finalize(update);
    return status;
}

/* Version 2 names the columns of options and counters as the socket does, and has new checksums. */
static int from_version_1(sqlite3 *db, uint64_t *damaged)
{
    static const char *const tables[] = {"jobs", "ends", "route_changes"};
    int status = sqlite3_exec(db,
                              "ALTER TABLE jobs RENAME no_sparse TO asked_no_sparse;"
                              "ALTER TABLE jobs RENAME allow_mounted TO asked_allow_mounted_source;"
                              "ALTER TABLE jobs RENAME command_bytes TO asked_command_bytes;"
                              "ALTER TABLE jobs RENAME depth TO asked_depth;"
                              "ALTER TABLE ends RENAME position TO bytes_done",
                              NULL, NULL, NULL);

    for (size_t i = 0; i < ARRAY_SIZE(tables) && !status; i++)
        status = renew_checksums(db, tables[i], damaged);
    return status;
}

int migrate_journal(sqlite3 *db, int version, uint64_t *damaged)
{
    static int (*const migrations[JOURNAL_VERSION])(sqlite3 *, uint64_t *) = {
        [1] = from_version_1,
    };
    int status = SQLITE_OK;

    for (; version < JOURNAL_VERSION && !status; version++)
        status = migrations[version](db, damaged);
    return status;
}
