/*
 * Reads one controller in rounds. A round runs the steps that are wanted, in order and one at a
 * time. What is wanted meanwhile joins that round or the next, so a burst of notices costs one
 * reading. A step that fails is tried again after a pause that doubles each time. After ten
 * refusals it is repeated only when it is wanted again.
 */
#pragma once

#include "common.h"
#include "features.h"
#include "paths.h"

#define READER_PROBLEM_UNREAD "it is being read"

/* The outcome of a round. It lasts until the callback returns, which may take over the graph. */
struct round_report {
    struct findings found;
    const struct controller_info *info; /* NULL if the controller could not be identified */
    const struct feature_status *features;
    const char *problem; /* NULL once all has been read since reader_start(); else why not */
    bool was_stale;      /* a change of namespaces was reported before or during this round */
    bool is_stale;       /* no scan that began after the last such report has succeeded */
    int scan_status;     /* why the last scan could not list the namespaces, or 0 */
};

typedef void round_callback(void *context, struct round_report *report);

/*
 * The reader starts out stopped. `paths` tells it which namespaces to identify again. It holds up
 * the first scan until a round ends with no failure, or with failures that have had several
 * attempts.
 */
struct reader *reader_new(struct common *common, struct link *link, struct path_table *paths,
                          round_callback *round_ended, void *context);
/* Lets the first scan end without this controller. */
void reader_release_first_scan(struct reader *reader);
/* The reader must be stopped. */
void reader_free(struct reader *reader);

/* Reads everything from scratch, as after a reset. The reader must be stopped. */
void reader_start(struct reader *reader);
/* Abandons the round under way, and forgets everything that was wanted. */
void reader_stop(struct reader *reader);

/* Has a set of steps run soon. Like the next function, it does nothing while stopped. */
void reader_want(struct reader *reader, unsigned steps);
/* Reports that the namespaces have changed, and has them and the logs read again. */
void reader_mark_stale(struct reader *reader);

/* The number of scans that have begun. All of them have ended by the end of a round. */
uint64_t reader_scan_count(const struct reader *reader);
/* For commands outside the rounds. Cancel them when the reader stops. */
struct admin *reader_admin(struct reader *reader);
