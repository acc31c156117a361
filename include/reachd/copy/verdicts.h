/*
 * What reachd has learnt of whether a device's Copy command does what it reports. The unit of
 * knowledge is a shape: a descriptor format with either one source range or several, on one
 * subsystem and firmware.
 */
#pragma once

#include "reachd/base/loop.h"

#define COPY_FORMAT_COUNT 4

enum shape_state {
    SHAPE_UNPROVEN, /* every Copy is checked */
    SHAPE_PROVEN,   /* a sample is checked now and then */
    /* A shape in one of the last three states is not used. */
    SHAPE_DOUBTED,   /* the source may have been at fault; lasts while the job that saw it runs */
    SHAPE_SUSPENDED, /* it copied wrongly once, and rightly when repeated; lasts until a restart */
    SHAPE_FAULTY,    /* it copied wrongly twice; lasts until an administrator clears it */
};

struct shape {
    struct copier *copier;
    uint8_t format;
    bool several;
    uint64_t id; /* the same after a restart */
    enum shape_state state;
    uint32_t mismatches; /* ever, so that jobs from before a cleared verdict are still redone */
    double mismatch_at;  /* seconds since 1970 */
    const void *doubter; /* SHAPE_DOUBTED: the copy that saw the mismatch */
    uint64_t unsampled;  /* bytes since the last sample; large commands count for less */
};

/* The Copy command of one subsystem with one firmware. It lasts as long as its `verdicts`. */
struct copier {
    char *nqn, *firmware;
    struct shape shapes[2 * COPY_FORMAT_COUNT];
    uint64_t compared_bytes; /* of its latest commands in a row that were compared in full */
    SLIST_ENTRY(copier) entry;
};

struct verdicts_waiter {
    /* `error` is NULL if the verdicts are on disk. */
    void (*saved)(struct verdicts_waiter *waiter, const struct error *error);
    SLIST_ENTRY(verdicts_waiter) entry;
};

/* All zero, it is empty and has no file. */
struct verdicts {
    SLIST_HEAD(, copier) copiers;
    uint64_t mismatches;       /* since the daemon started */
    struct verdict_file *file; /* private */
};

/* Reads the verdicts in the state directory, and keeps them there from now on. It blocks. */
int verdicts_load(struct verdicts *verdicts, struct loop *loop, const char *state_dir,
                  struct error *error);
/* Writes the file on a helper thread. `waiter`, which may be NULL, lives until it is called. */
void verdicts_save(struct verdicts *verdicts, struct verdicts_waiter *waiter);
/* Waiters that have not been called yet still are. */
void verdicts_finish(struct verdicts *verdicts);

/* Adds the copier, with every shape unproven, if it is new. */
struct copier *verdicts_copier(struct verdicts *verdicts, const char *nqn, const char *firmware);
/* NULL if no copier has a shape with this ID. */
struct shape *verdicts_find(const struct verdicts *verdicts, uint64_t id);

/* Takes the shape out of use. `state` is one of the last three; a longer-lasting one stays. */
void verdicts_record(struct verdicts *verdicts, struct shape *shape, enum shape_state state,
                     const void *doubter);
/* The shapes that `doubter` doubted become unproven. Returns whether there were any. */
bool verdicts_end_doubts(struct verdicts *verdicts, const void *doubter);
/* The subsystem's shapes that are out of use become unproven. Returns their number. */
size_t verdicts_clear(struct verdicts *verdicts, const char *nqn);

static inline struct shape *copier_shape(struct copier *copier, uint8_t format, bool several)
{
    return &copier->shapes[2 * format + several];
}

static inline bool shape_is_usable(const struct shape *shape)
{
    return shape->state <= SHAPE_PROVEN;
}

/* "unproven", "proven", "doubted", "suspended" or "faulty". */
const char *shape_state_name(enum shape_state state);
/* Such as "format 0h with several ranges". */
const char *shape_name(const struct shape *shape);

struct verdict_text {
    char text[200];
};

/* For a shape that has mismatched: a clause on what it did, and how long it is out of use. */
struct verdict_text shape_verdict(const struct shape *shape);
