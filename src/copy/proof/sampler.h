/* Reads a span of an offload's source and destination into the two halves of its step's buffer. */
#pragma once

#include "../step/step.h"

struct sampler {
    struct step *step; /* it has one piece, an `offload` and a whole buffer */

    /* These hold when `done` is called. `io.status` is that of the last read. */
    struct range span;
    bool has_source;
    struct io io;

    /* The rest is private. */
    bool reads_destination;
    void (*done)(struct sampler *sampler);
};

/* The reads follow each other, so that the step keeps to one command in flight. */
void sampler_read(struct sampler *sampler, struct range span, bool destination_too,
                  void (*done)(struct sampler *sampler));

/* The number of bytes at the start of the span in which the two ends agree, metadata included. */
uint64_t sampler_same_bytes(const struct sampler *sampler);
/* Of the data that was read from one end. */
uint64_t sampler_source_digest(const struct sampler *sampler);
uint64_t sampler_destination_digest(const struct sampler *sampler);

/* The sample of `range` that starts `into` bytes in, or as near to that as fits. */
struct range sampler_place(const struct sampler *sampler, struct range range, uint64_t into);
/* As much of `range` from `into` on as can be read at once. Empty while an end has no path. */
struct range sampler_stretch(const struct sampler *sampler, struct range range, uint64_t into);

/* The most that sampler_place() gives. */
uint64_t sample_bytes(const struct copy *copy);
