/*
 * The journal's tables, each of which mirrors a structure. Every row ends with a checksum, which
 * leaves out cells that are zero or NULL. So a new column needs no new version of the journal: it
 * is added when the journal is opened, and the existing rows read as zero there.
 *
 * Functions that return an int give an SQLite status.
 */
#pragma once

#include "record.h"

#include <sqlite3.h>

enum table_id {
    TABLE_JOBS,     /* struct record */
    TABLE_ENDS,     /* struct stored_end */
    TABLE_CHANGES,  /* struct route_change */
    TABLE_WARNINGS, /* struct job_warning */
    TABLE_COUNT,
};

struct table {
    const char *name;
    struct column *columns;
    int column_count;
    sqlite3_stmt *write;
    sqlite3_stmt *read;   /* all jobs; in the other tables, the rows of the job ?1 */
    sqlite3_stmt *remove; /* the rows of the job ?1 */
};

struct row_key {
    uint64_t job;
    uint64_t part; /* the row's index among those of its job */
};

/*
 * Creates the table, or the columns that it lacks, and prepares its statements. SQLITE_MISMATCH if
 * it has a column that this daemon does not know. Close it in either case.
 */
int table_open(struct table *table, enum table_id id, sqlite3 *db);
void table_close(struct table *table);

int table_write(const struct table *table, struct row_key key, const void *object);

/* These look at the current row of `read`. */
struct row_key table_row_key(const struct table *table);
bool table_row_is_intact(const struct table *table);
/* The number of destinations, in TABLE_JOBS. */
uint64_t table_row_legs(const struct table *table);
void table_row_read(const struct table *table, struct atoms *atoms, void *object);

/* The checksum that a row must have. Its first two columns are the key, and its last is skipped. */
uint64_t row_checksum(sqlite3_stmt *row);
/* The bits of a cell that holds a number, whole or not. */
uint64_t cell_bits(sqlite3_stmt *row, int index);
