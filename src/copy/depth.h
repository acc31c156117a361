/*
 * Finds how many commands in flight a device does best with: now and then it tries twice or half
 * the depth, and keeps what was faster. No I/O, and no clock of its own.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* All zero at first. A level of N stands for the usual depth times 2^N, and is at least -1. */
struct depth_search {
    uint32_t usual, least, most;
    int level;
    int trial; /* +1 or -1 while a neighbouring level is being tried */
    bool tries_more;
    double rate;              /* at `level`, over the last samples; 0 if there is none */
    uint32_t rest, rest_left; /* samples between trials */

    /* The sample being taken. */
    uint32_t skipped, commands, peak;
    uint64_t bytes;
    double began;
};

/* The depth to use now. Other arguments than last time start a new sample. */
uint32_t depth_choose(struct depth_search *search, uint32_t least, uint32_t usual, uint32_t most);

/* A command of `bytes` has succeeded, as one of `in_flight`. */
void depth_note(struct depth_search *search, double now, uint64_t bytes, uint32_t in_flight);

/* What follows cannot be compared with what went before. */
void depth_interrupt(struct depth_search *search);
