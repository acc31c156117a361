/* Converts the journal of an earlier release, one version at a time. */
#pragma once

#include <sqlite3.h>
#include <stdint.h>

/*
 * Raise this, and add a migration, when a column is renamed or removed, or when a stored value gets
 * a meaning that a released daemon would misread. New tables and columns need neither.
 */
#define JOURNAL_VERSION 2

/*
 * Call it inside a transaction. Returns an SQLite status. If a row does not match its checksum, it
 * sets *damaged to the ID of that job.
 */
int migrate_journal(sqlite3 *db, int version, uint64_t *damaged);
