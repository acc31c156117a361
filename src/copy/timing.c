#include "reachd/copy/timing.h"

#include <math.h>

#define FIRST_ROUND_BYTES MIB
/* A path is known once a round lasts this long and is not much faster than the one before. */
#define ENOUGH_SECONDS 0.04
#define STILL_GAINING 1.2
#define MOST_SECONDS 1.0
#define JOB_SHARE 8 /* neither path is timed on more than this fraction of the job */
#define NEAR_TIE 0.9

/* When a measurement that was cut short or disturbed is made again. */
#define MUCH_LARGER 8
#define DISTURBED_FOR_SECONDS 60

static size_t slot_of(const struct timings *timings, struct timing_key key)
{
    size_t oldest = 0;

    for (size_t i = 0; i < TIMINGS_MAX; i++) {
        const struct timing *timing = &timings->slots[i];

        if (timing->key.pair == key.pair && timing->key.subsystem == key.subsystem)
            return i;
        if (timing->serial < timings->slots[oldest].serial)
            oldest = i;
    }
    return oldest;
}

static bool serves(const struct timing *timing, struct timing_key key, uint64_t job_bytes,
                   double now)
{
    if (timing->key.pair != key.pair || timing->key.subsystem != key.subsystem)
        return false;
    if (timing->stage != TIMING_DONE)
        return true;
    return !(timing->cut_short && job_bytes / MUCH_LARGER >= timing->job_bytes) &&
           !(timing->disturbed && now >= timing->done_at + DISTURBED_FOR_SECONDS);
}

const struct timing *timings_find(const struct timings *timings, struct timing_key key,
                                  uint64_t job_bytes, double now)
{
    const struct timing *timing = &timings->slots[slot_of(timings, key)];

    return serves(timing, key, job_bytes, now) ? timing : NULL;
}

struct timing *timings_get(struct timings *timings, struct timing_key key, uint64_t job_bytes,
                           double now)
{
    struct timing *timing = &timings->slots[slot_of(timings, key)];

    if (!serves(timing, key, job_bytes, now))
        *timing = (struct timing){
            .key = key, .serial = ++timings->last_serial, .round.size = FIRST_ROUND_BYTES};
    if (timing->stage != TIMING_DONE)
        timing->job_bytes = MAX(timing->job_bytes, job_bytes);
    return timing;
}

void timings_forget(struct timings *timings, uint64_t subsystem)
{
    for (size_t i = 0; i < TIMINGS_MAX; i++) {
        if (timings->slots[i].key.subsystem == subsystem)
            timings->slots[i] = (struct timing){0};
    }
}

bool timing_favours_device(const struct timing *timing)
{
    return timing->speeds[TIMING_DEVICE] >= NEAR_TIE * timing->speeds[TIMING_HOST];
}

uint64_t timing_room(const struct timing *timing)
{
    return timing->round.size - MIN(timing->round.reserved, timing->round.size);
}

struct timing_share timing_reserve(struct timing *timing, uint64_t bytes, double now)
{
    timing->round.reserved += bytes;
    timing->round.reserved_at = now;
    return (struct timing_share){timing, timing->serial, bytes, false};
}

/* NULL also if the measurement was forgotten while the step was in flight. */
static struct timing_round *round_of(const struct timing_share *share)
{
    return share->timing && share->timing->serial == share->serial ? &share->timing->round : NULL;
}

void timing_start(struct timing_share *share, double now)
{
    struct timing_round *round = round_of(share);

    share->running = true;
    if (round && round->running++ == 0)
        round->running_since = now;
}

void timing_stop(struct timing_share *share, double now)
{
    struct timing_round *round = round_of(share);

    if (round && share->running && --round->running == 0)
        round->seconds += now - round->running_since;
    share->running = false;
}

/* The better of the last two rounds counts, so that one hiccup does not decide. */
static bool end_round(struct timing *timing, double now)
{
    const struct timing_round round = timing->round;
    double speed = (double)round.ended / fmax(round.seconds, 1e-6);
    uint64_t bytes = timing->bytes[timing->stage] += round.ended;
    bool known = round.seconds >= MOST_SECONDS ||
                 (round.seconds >= ENOUGH_SECONDS && speed < STILL_GAINING * round.previous_speed);

    if (!known && bytes + 2 * round.size <= timing->job_bytes / JOB_SHARE) {
        timing->round = (struct timing_round){.size = 2 * round.size, .previous_speed = speed};
        return false;
    }
    timing->speeds[timing->stage++] = fmax(speed, round.previous_speed);
    timing->cut_short |= !known;
    timing->done_at = now;
    timing->round = (struct timing_round){.size = FIRST_ROUND_BYTES};
    return true;
}

bool timing_release(struct timing_share *share, bool succeeded, double now)
{
    struct timing_round *round = round_of(share);
    struct timing *timing = share->timing;

    timing_stop(share, now);
    share->timing = NULL;
    if (!round)
        return false;
    if (succeeded)
        round->ended += share->bytes;
    else
        round->reserved -= share->bytes;
    if (round->reserved == 0)
        round->seconds = 0; /* a path that only failed has not been timed */
    return round->ended >= round->size && round->ended == round->reserved && end_round(timing, now);
}
