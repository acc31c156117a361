#include "depth.h"

#include "reachd/base/util.h"

/* A sample is of whole rounds of the queue, since commands tend to end in bursts of one round. */
#define SAMPLE_ROUNDS 4
#define SAMPLE_COMMANDS 8
#define SAMPLE_SECONDS 0.03

/* More commands have to earn their place, since they lengthen every other job's wait. */
#define GAIN_FOR_MORE 1.07
#define GAIN_FOR_FEWER 0.99

/* In samples, so that trials take the same small share of the time on any device. */
#define FIRST_REST 2
#define REST_AFTER_GAIN 8
#define LAST_REST 256

static uint32_t depth_at(const struct depth_search *search, int level)
{
    return MAX(MIN(level < 0 ? search->usual / 2 : search->usual << level, search->most),
               search->least);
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
    search->tries_more = !search->tries_more;
    search->rest_left = search->rest;
    search->rest = MIN(MAX(2 * search->rest, FIRST_REST), LAST_REST);
}

static void begin_trial(struct depth_search *search)
{
    uint32_t depth = depth_at(search, search->level);
    bool can_halve = search->level > 0 || (search->level == 0 && depth > search->least);

    if (search->tries_more ? depth < search->most : can_halve)
        search->trial = search->tries_more ? 1 : -1;
    else
        turn_and_rest(search);
}

static void judge_trial(struct depth_search *search, double rate)
{
    if (rate < search->rate * (search->tries_more ? GAIN_FOR_MORE : GAIN_FOR_FEWER)) {
        turn_and_rest(search);
        return;
    }
    search->level += search->trial;
    search->rate = rate;
    search->rest = REST_AFTER_GAIN;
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
    search->rate = search->rate > 0 ? (search->rate + rate) / 2 : rate;
    if (search->rest_left > 0)
        search->rest_left--;
    else
        begin_trial(search);
}

uint32_t depth_choose(struct depth_search *search, uint32_t least, uint32_t usual, uint32_t most)
{
    if (least != search->least || usual != search->usual || most != search->most) {
        search->least = least;
        search->usual = usual;
        search->most = most;
        depth_interrupt(search);
    }
    return depth_at(search, search->level + search->trial);
}

void depth_note(struct depth_search *search, double now, uint64_t bytes, uint32_t in_flight)
{
    uint32_t depth = depth_at(search, search->level + search->trial);

    if (depth == 0) /* none has been chosen yet, as no command had another beside it */
        return;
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
    search->rate = 0;
    begin_sample(search);
}
