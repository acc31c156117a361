/* All records: found by ID or by key, written to the journal in groups, and kept as history. */
#pragma once

#include "journal.h"

/* The oldest ended jobs are forgotten past any of these. */
#define HISTORY_JOBS 10000
#define HISTORY_BYTES (32 * MIB)
#define HISTORY_RANGES (10 * (size_t)RANGES_MAX) /* kept on disk, for resuming failed jobs */

struct store_events {
    /* A durable save has ended. `error` is NULL unless it was a new job's, and failed. */
    void (*saved)(struct record *record, const struct error *error);
    /* The ranges of a record that is saved as new. They must last until `saved`. */
    const struct ranges *(*ranges)(const struct record *record);
};

TAILQ_HEAD(record_list, record);

struct store {
    struct loop *loop;
    struct store_events events;
    struct jobs_totals *totals;
    struct journal *journal;
    struct atoms atoms;

    uint64_t last_id;
    struct record **records; /* in order of ID */
    size_t count, capacity;
    void *keys;

    struct record_list history; /* in the order in which they ended */
    size_t history_count, history_bytes, history_ranges;

    struct record_list dirty;
    uint64_t *dropped;
    size_t dropped_count;
    bool urgent;      /* someone waits for what is dirty */
    bool without_new; /* a commit with new jobs failed, so the next tries the rest alone */
    bool failing;
    struct deferred commit_now;
    ev_timer commit_later;

    bool committing;
    struct work work;
    struct journal_batch batch;
    struct error outcome;

    void (*closed)(void *context);
    void *closed_context;
    bool last_commit_due;
};

/* Reads the journal; ended jobs go into the history. Blocks. */
int store_open(struct store *store, struct loop *loop, const char *directory,
               const struct store_events *events, struct jobs_totals *totals, struct error *error);
/* Writes what is left. Call store_free() from `closed`, or at once if start-up failed. */
void store_close(struct store *store, void (*closed)(void *context), void *context);
void store_free(struct store *store);

/* Gives the record the next ID. */
void store_add(struct store *store, struct record *record);
/* Where in `records` the IDs from `id` on begin. */
size_t store_index(const struct store *store, uint64_t id);
struct record *store_find(const struct store *store, uint64_t id);
/* Files the record under its user and key. Returns the one that holds them, which may be older. */
struct record *store_claim_key(struct store *store, struct record *record);
/* Frees a record that is not in the history, whether or not it was added. */
void store_discard(struct store *store, struct record *record);

/* Into the history, which may forget others; and out again. */
void store_retire(struct store *store, struct record *record);
void store_recall(struct store *store, struct record *record);

void store_save(struct store *store, struct record *record, enum save save);

/* Whether a durable save is under way. After one failure, the wait is over and retries go on. */
static inline bool store_is_saving(const struct record *record)
{
    return !record->unrecorded && MAX(record->dirty, record->writing) >= SAVE_STATE;
}
