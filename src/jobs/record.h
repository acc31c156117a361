/* What is kept of a job, in memory and in the journal, also after its end. Texts are atoms. */
#pragma once

#include "atoms.h"
#include "reachd/jobs/jobs.h"

/* One end of a job. */
struct stored_end {
    const char *name;
    const char *identity, *fingerprint; /* these three are as in struct end */
    uint64_t base;
    const char *footprint; /* from footprint_format(); NULL if the identity and base say it all */
    bool passed;

    /* The rest is for destinations. */
    bool lapsed; /* it went unclaimed since the checkpoint; if it is done, it is the user's again */
    bool reserved; /* the device may have a registration with the job's key */
    enum leg_state state;
    uint64_t counters[COUNTER_COUNT]; /* as of the checkpoint */
    const char *trust;                /* likewise, as trust_format() writes it; NULL for none */
    const char *error;
    int error_code;
    enum route_path path;
    enum route_cause cause;
    int feeder;
    const char *rule, *reason;
};

/* Why a paused job claims nothing until it is resumed. */
enum hold {
    HOLD_NONE,
    HOLD_REBOOT,  /* which the policy may lift */
    HOLD_CALLER,  /* a reboot, and it was paused besides */
    HOLD_FILES,   /* its descriptors closed with the daemon */
    HOLD_JOURNAL, /* the journal was behind when the daemon stopped */
};

/* How urgently a record must reach the journal. */
enum save {
    SAVE_NOTHING,
    SAVE_PROGRESS, /* soon, and a power cut may lose it */
    SAVE_STATE,    /* at once, and durably */
    SAVE_NEW,      /* likewise; if that fails, the job is refused */
};

struct record {
    struct job job; /* what callers are shown; record_refresh() fills in what derives from below */

    /* The state for the journal: queued, paused or final. `job.state` follows once it is saved. */
    enum job_state state;
    enum hold hold;
    uint64_t order;           /* conflicting jobs run by this */
    const char *groups;       /* the caller's, as numbers with a space after each */
    struct range range;       /* if there is only one; a list is stored apart */
    bool to_end;              /* no length was given, so it copies the rest of the source */
    uint64_t reservation_key; /* 0 unless the job reserves a destination */
    uint64_t ranges_digest, request_digest;
    uint64_t edits_size, edits_digest; /* a clone's edits are stored apart too */
    struct edits edits;                /* they are loaded while it is live, and `live` frees them */
    const char *error;
    int error_code;
    double ended_at, elapsed;

    bool accepted;         /* its ID has been given out */
    bool reopened;         /* what is known of its source has changed since it was first saved */
    struct live_job *live; /* while the job is unfinished, or an attempt is made to resume it */

    /* The store's. */
    enum save dirty, writing;
    bool unrecorded; /* the latest attempt to save it failed */
    size_t weight;   /* what it counts for in the history */
    TAILQ_ENTRY(record) dirty_entry, history_entry;

    struct stored_end ends[]; /* the source, then each destination */
};

static inline struct stored_end *record_leg(struct record *record, size_t leg)
{
    return &record->ends[leg + 1];
}

/* Whether its length still follows the size of its source. */
static inline bool record_is_open_ended(const struct record *record)
{
    return record->to_end && record->job.started_at <= 0;
}

/* The limits on memory and on the journal count a clone's edits as so many ranges. */
static inline size_t record_edits_as_ranges(const struct record *record)
{
    return record->edits_size / sizeof(struct range);
}

struct record *record_new(size_t leg_count);
/* A copy that no longer changes, for another thread to read. */
struct record *record_clone(const struct record *record);
void record_free(struct atoms *atoms, struct record *record);
/* The bytes that it would take if it shared no text. */
size_t record_weight(struct record *record);

void record_set_caller(struct atoms *atoms, struct record *record, const struct caller *caller);
struct caller record_caller(const struct record *record);

void record_add_change(struct atoms *atoms, struct record *record,
                       const struct route_change *change);
/* False if it has this warning already, or has no room for it. */
bool record_add_warning(struct atoms *atoms, struct record *record, const char *name,
                        const char *message);
size_t record_count_legs(const struct record *record, enum leg_state state);
size_t record_count_files(const struct record *record);
/* Notes that the claims on all destinations were given up. */
void record_lapse(struct record *record);
/* Fails, with the cause of the first one, if any leg has failed. */
int record_check_legs(const struct record *record, struct error *error);
/* Makes a failed job queued again, and its failed legs active. */
void record_revive(struct atoms *atoms, struct record *record);

/* Brings `job` up to date. `running` is the engine's view of the legs, or NULL. */
void record_refresh(struct record *record, const struct leg_status *running);
