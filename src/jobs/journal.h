/* Records in SQLite. Every call blocks; those on an open journal may come from any thread. */
#pragma once

#include "record.h"
#include "state_dir.h"

struct journal;

struct journal_entry {
    struct record *record;
    const struct ranges *ranges; /* of a new job, else NULL */
};

/* One transaction. */
struct journal_batch {
    struct journal_entry *entries;
    size_t entry_count;
    uint64_t *dropped; /* jobs to forget */
    size_t dropped_count;
    bool durable; /* it must survive a power cut */
    bool final;   /* if it fails, callers will be told of states that the journal lacks */
};

/* Takes over `record`. They come in order of ID. */
typedef void journal_reader(void *context, struct record *record);

/*
 * Open a journal, read it, and accept it, in that order. Accepting makes a migration from an older
 * version last, in one transaction. A journal that is closed before that is left as it was.
 * With no directory, the journal is in memory.
 */
int journal_open(const char *directory, struct journal **out, struct error *error);
int journal_read(struct journal *journal, struct atoms *atoms, journal_reader *reader,
                 void *context, struct error *error);
int journal_accept(struct journal *journal, struct error *error);
void journal_close(struct journal *journal);

/* As they were when it was opened. */
enum restart journal_restart(const struct journal *journal);
uint64_t journal_last_id(const struct journal *journal);

/* All or nothing. -ENOSPC for a full disk. */
int journal_commit(struct journal *journal, const struct journal_batch *batch, struct error *error);

/* The prepared ranges of a job that is neither done nor cancelled. */
int journal_read_ranges(struct journal *journal, const struct record *record, struct ranges *out,
                        struct error *error);
/* Loads `record->edits` of such a job, if it is a clone. */
int journal_read_edits(struct journal *journal, struct record *record, struct error *error);
