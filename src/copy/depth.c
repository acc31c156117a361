#include "depth.h"

#include "reachd/base/util.h"

/* A sample is of whole rounds of the queue, since commands tend to end in bursts of one round. */
#define SAMPLE_ROUNDS 4
#define SAMPLE_COMMANDS 8
#define SAMPLE_SECONDS 0.03

/* More commands have to earn their place, since they lengthen every other job's wait. */
#define GAIN_FOR_MORE 1.07
#define GAIN_FOR_FEWER 0.99

#define FIRST_REST_SECONDS 2.0
#define LAST_REST_SECONDS 32.0

static uint32_t depth_at(const struct depth_search *search, int level)
{
    return MAX(MIN(level < 0 ? search->usual / 2 : search->usual << level, search->most), 1);
}

static void begin_sample(struct depth_search *search)
{
    search->skipped = search->commands = search->peak = 0;
    search->bytes = 0;
}

/* The first trial in vain is followed at once by one in the other direction. */
static void turn_and_rest(struct depth_search *search)
{
    search->trial = 0;
    search->tries_less = !search->tries_less;
    search->rest_left = search->rest;
    search->rest = MIN(MAX(2 * search->rest, FIRST_REST_SECONDS), LAST_REST_SECONDS);
}

static void begin_trial(struct depth_search *search)
{
    if (search->tries_less ? search->level >= 0 : depth_at(search, search->level) < search->most)
        search->trial = search->tries_less ? -1 : 1;
    else
        turn_and_rest(search);
}

static void judge_trial(struct depth_search *search, double rate)
{
    if (rate < search->rate * (search->tries_less ? GAIN_FOR_FEWER : GAIN_FOR_MORE)) {
        turn_and_rest(search);
        return;
    }
    search->level += search->trial;
    search->rate = rate;
    search->rest = FIRST_REST_SECONDS;
    begin_trial(search);
}

static void end_sample(struct depth_search *search, double seconds)
{
    double rate = (double)search->bytes / seconds;

    begin_sample(search);
    if (search->trial) {
        judge_trial(search, rate);
        return;
    }
    search->rate = rate;
    search->rest_left -= seconds;
    if (search->rest_left <= 0)
        begin_trial(search);
}

uint32_t depth_choose(struct depth_search *search, uint32_t usual, uint32_t most)
{
    if (usual != search->usual || most != search->most) {
        search->usual = usual;
        search->most = most;
        depth_interrupt(search);
    }
    return depth_at(search, search->level + search->trial);
}

void depth_note(struct depth_search *search, double now, uint64_t bytes, uint32_t in_flight)
{
    uint32_t depth = depth_at(search, search->level + search->trial);

    /* The queue first has to fill, or to drain from twice the depth. */
    if (search->skipped < 2 * depth) {
        search->skipped++;
        search->began = now;
        return;
    }
    search->bytes += bytes;
    search->peak = MAX(search->peak, in_flight);
    if (++search->commands < MAX(SAMPLE_ROUNDS * depth, SAMPLE_COMMANDS) ||
        search->commands % depth != 0 || now < search->began + SAMPLE_SECONDS)
        return;
    if (search->peak < depth)
        depth_interrupt(search); /* some other limit held the queue back */
    else
        end_sample(search, now - search->began);
}

void depth_interrupt(struct depth_search *search)
{
    if (search->trial)
        turn_and_rest(search);
    begin_sample(search);
}
