/*
 * A job's options and counters. Each has one row in a table of src/jobs/fields.c, from which the
 * socket, the journal, the digest of a request and the engine's copy_spec are driven.
 */
#pragma once

#include "reachd/policy/policy.h"

/* What a caller may ask for. Zero must always mean that the option was not given. */
struct job_options {
    struct terms terms; /* path, priority, rate and verification */
    bool no_sparse;
    bool compare; /* it writes nothing, and counts what differs */
    bool skip_identical;
    bool rescue; /* it goes on past unreadable blocks, and its report is the map */
    bool truncate;
    bool reserve;
    bool exports;           /* a socket among its descriptors leads to an NBD server */
    bool allow_mounted;     /* the source may be mounted read-write */
    uint64_t command_bytes; /* 0 lets the engine choose */
    uint32_t depth;         /* likewise */
    enum stream_format stream;
};

/* What is counted for each destination. A job shows the sums. */
enum job_counter {
    COUNTER_DONE,
    COUNTER_DEVICE,
    COUNTER_HOST,
    COUNTER_SPARSE,
    COUNTER_VERIFIED,
    COUNTER_SKIPPED,
    COUNTER_TRUSTED,
    COUNTER_MISSING,
    COUNTER_DIFFERENT,
    COUNTER_FIRST_DIFFERENCE,
    COUNTER_RANGES_LISTED,
    COUNTER_COUNT,
};

/* Where a bool, an enum or an integer of 4 or 8 bytes lies in a structure. */
struct member {
    size_t offset, size;
};

#define MEMBER(type, name)                              \
    {                                                   \
        offsetof(type, name), sizeof(((type *)0)->name) \
    }

uint64_t member_get(struct member member, const void *object);
void member_set(struct member member, void *object, uint64_t value);

enum option_type {
    OPTION_FLAG,
    OPTION_DEFAULT_ON, /* a flag that is true unless it is given; its member holds the opposite */
    OPTION_NUMBER,
    OPTION_WORD,
};

struct job_option {
    const char *name; /* on the socket */
    enum option_type type;
    struct member member; /* of struct job_options */
    struct member spec;   /* of struct copy_spec, if the engine needs the option */
    bool shown;           /* a job's description has this flag or number under the same name */

    /* For OPTION_WORD: the parser, which gives -EINVAL for any word but the `expected` ones. */
    int (*parse)(const char *word, struct job_options *options);
    const char *expected;
};

extern const struct job_option job_option_table[];
extern const size_t job_option_count;

/* The option's value as the socket has it, and the reverse. */
uint64_t job_option_get(const struct job_option *option, const struct job_options *options);
void job_option_set(const struct job_option *option, struct job_options *options, uint64_t value);

/* Copies the options that the engine needs to `spec`. */
void job_options_apply(const struct job_options *options, struct copy_spec *spec);
/* Adds the options to `digest`. A new option changes the result only for those who give it. */
uint64_t job_options_digest(const struct job_options *options, uint64_t digest);

/* Its name on the socket and in the journal. */
const char *job_counter_name(enum job_counter counter);
/* Whether it means anything for a job with these options. */
bool job_counter_applies(enum job_counter counter, const struct job_options *options);
/* Each array has COUNTER_COUNT entries: as written so far, as of the checkpoint, and back again. */
void job_counters_written(const struct leg_status *status, uint64_t *counters);
void job_counters_flushed(const struct leg_status *status, uint64_t *counters);
void job_counters_restore(struct leg_status *status, const uint64_t *counters);
