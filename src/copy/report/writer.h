/*
 * What each kind of report does with its file. All of it runs on a helper thread, one call at a
 * time, and sees nothing of the copy but what it is handed.
 */
#pragma once

#include "areas.h"
#include "reachd/copy/copy.h"

/* One trip of the leg over some of the job's ranges. */
struct sweep {
    const struct ranges *ranges; /* the writer's, until it begins another sweep */
    struct leg_progress start;
    uint64_t command_bytes; /* 0 for the job's own */
    bool through_host;      /* whatever the route */
    bool leaps;             /* after an unreadable area, it leaves the next bytes for later */
    bool verifies;
    char failure_mark; /* for what cannot be read; UNMARKED if that is an error */
};

/* One update of the file. */
struct report_update {
    /* Given. */
    struct leg_status leg; /* as it was at its latest checkpoint */
    struct areas notes;    /* by position in the sweep: all that are new, up to that checkpoint */
    uint64_t lowest;       /* the least that the checkpoint has been since the last update */
    bool starts_over;      /* a Copy that an earlier sweep relied on has proved faulty */

    /* Given as they were last time, and brought up to date. */
    struct leg_progress progress; /* of the job, as the file has it */
    enum leg_state state;         /* of the job's leg */
    struct error error;           /* if that is LEG_FAILED */

    struct sweep next;      /* if `ranges` is set, the leg is to begin this sweep */
    bool has_unnamed_trust; /* the file counts bytes as copied, and does not say for which ends */
};

struct report_writer {
    /* Runs on the loop. `spec` outlasts the result. */
    void *(*create)(const struct copy_spec *spec);
    /* Reads the file, and refuses one that does not fit the job. Writes nothing. */
    int (*load)(void *own, struct report_update *update);
    /* After `load`: begins the first sweep, or ends the leg if nothing is left to do. */
    int (*begin)(void *own, struct report_update *update);
    /* Records a checkpoint durably. If the sweep is over, it begins another or ends the leg. */
    int (*save)(void *own, struct report_update *update);
    void (*free)(void *own);
};

extern const struct report_writer rescue_writer, difference_writer;

/* The part of one range that starts at `position`, and ends at `limit` at the latest. */
static inline struct range ranges_part(const struct ranges *ranges, uint64_t position,
                                       uint64_t limit)
{
    uint64_t into;
    const struct range *range = &ranges->items[ranges_locate(ranges, position, &into)];

    return (struct range){range->source + into, range->destination + into,
                          MIN(range->length - into, limit - position)};
}

/* Makes `text` all that the file holds from `offset` on, durably. */
int report_file_write(const struct end *file, uint64_t offset, const char *text,
                      struct error *error);
