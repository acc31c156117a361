/* The journal's tables, each mirroring a structure. Every row ends with a checksum of the rest. */
#pragma once

#include "record.h"

#include <sqlite3.h>

/* Moves with any change to a table, or to the meaning of a stored number. */
#define JOURNAL_VERSION 1

enum table {
    TABLE_JOBS,    /* struct record */
    TABLE_ENDS,    /* struct place */
    TABLE_CHANGES, /* struct route_change */
    TABLE_COUNT,
};

enum table_verb {
    VERB_CREATE,
    VERB_WRITE,
    VERB_READ,   /* all jobs; in other tables, the rows of the job ?1 */
    VERB_DELETE, /* the rows of the job ?1 */
    VERB_COUNT,
};

struct row_key {
    uint64_t job;
    uint64_t part; /* the row's place among those of its job, from 0 */
};

/* The caller frees it with sqlite3_free(). */
char *table_sql(enum table table, enum table_verb verb);

/* Binds a VERB_WRITE statement. The texts of `object` must last until it has run. */
void table_bind(enum table table, sqlite3_stmt *statement, struct row_key key, const void *object);

/* Whether the current row of a VERB_READ statement matches its checksum. */
bool table_row_is_intact(enum table table, sqlite3_stmt *statement);
struct row_key table_row_key(sqlite3_stmt *statement);
/* The number of destinations in the current row of TABLE_JOBS. */
uint64_t table_row_legs(sqlite3_stmt *statement);
void table_row_read(enum table table, sqlite3_stmt *statement, struct atoms *atoms, void *object);
