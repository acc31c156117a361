/*
 * The measurements behind the path `fastest`. A pair of groups is timed on the device and then
 * through the host, on the first bytes that any job copies between them. Each path gets rounds of
 * doubling size, so that a slow one costs little and one with a high cost a command still shows
 * its speed. No I/O, and no clock of its own.
 */
#pragma once

#include "reachd/base/util.h"

#include <stdbool.h>

#define TIMINGS_MAX 256 /* past it, the one that was started longest ago is forgotten */

/* What a measurement is remembered by. Both are digests, and `pair` is never 0. */
struct timing_key {
    uint64_t subsystem, pair;
};

enum timing_stage {
    TIMING_DEVICE,
    TIMING_HOST,
    TIMING_DONE,
};

struct timing {
    struct timing_key key;
    uint64_t serial; /* of this measurement; 0 in a free slot */
    enum timing_stage stage;
    double speeds[TIMING_DONE];  /* bytes a second */
    uint64_t bytes[TIMING_DONE]; /* that each was measured on */
    double done_at;              /* monotonic */
    uint64_t job_bytes;          /* of the largest job that took part */
    bool cut_short;              /* that job was too small for a full measurement */
    bool disturbed;              /* a rate limit or another job may have slowed it */

    struct timing_round {
        uint64_t size, reserved, ended;
        uint32_t running; /* commands on the clock */
        double reserved_at, running_since, seconds;
        double previous_speed;
    } round;
};

/* All zero, it is empty. */
struct timings {
    struct timing slots[TIMINGS_MAX];
    uint64_t last_serial;
};

/* The measurement that a job of `job_bytes` should follow; NULL if it should start a new one. */
const struct timing *timings_find(const struct timings *timings, struct timing_key key,
                                  uint64_t job_bytes, double now);
/* The same, but starts one where that gives NULL. */
struct timing *timings_get(struct timings *timings, struct timing_key key, uint64_t job_bytes,
                           double now);
/* Forgets the subsystem's measurements. */
void timings_forget(struct timings *timings, uint64_t subsystem);

/* For one that is done. The device also wins a near tie, since it spares the host and the link. */
bool timing_favours_device(const struct timing *timing);

/* The bytes that the current round still takes. At 0, wait for it to end. */
uint64_t timing_room(const struct timing *timing);

/* One step's part in a round. All zero, it has none, and the calls below do nothing. */
struct timing_share {
    struct timing *timing;
    uint64_t serial, bytes;
    bool running;
};

struct timing_share timing_reserve(struct timing *timing, uint64_t bytes, double now);
/* Only the time for which some share is running counts. */
void timing_start(struct timing_share *share, double now);
void timing_stop(struct timing_share *share, double now);
/* Stops and ends the share. Returns whether that brought the measurement to its next stage. */
bool timing_release(struct timing_share *share, bool succeeded, double now);
