/* Streams: pipes as ends. They go only forwards, and may be of unknown length. */
#pragma once

#include "reachd/copy/copy.h"

/* The most that a stream of unknown length may hold, if no destination limits it. */
#define STREAM_MAX_BYTES (UINT64_C(1) << 56)
#define STREAM_MAX_ERROR 400

/* A framed source is a sequence of these, in little-endian byte order. */
struct stream_frame {
    uint64_t kind, length;
};

enum frame_kind {
    FRAME_DATA = 1,  /* `length` bytes follow */
    FRAME_HOLE = 2,  /* it stands for `length` zeroes */
    FRAME_END = 3,   /* the stream is whole, and had `length` bytes. Nothing else confirms it. */
    FRAME_ERROR = 4, /* a text of `length` bytes follows, and the copy fails with it */
};

/* Refuses what the copy's streams, if it has any, cannot do. No I/O. */
int streams_check(const struct copy_spec *spec, bool verify, struct error *error);
/* The bytes that each destination gets, or 0 while its source is a stream that has not ended. */
uint64_t copy_final_length(const struct copy *copy);
