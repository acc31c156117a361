/* What each target defines for libFuzzer, and a reader that cuts its input into values. */
#pragma once

#include "reachd/base/util.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A property that must hold for every input. */
#define require(condition)                                                           \
    do {                                                                             \
        if (!(condition)) {                                                          \
            fprintf(stderr, "%s:%d: %s is false\n", __FILE__, __LINE__, #condition); \
            abort();                                                                 \
        }                                                                            \
    } while (0)

struct input {
    const uint8_t *data;
    size_t size;
};

/* Fills `out`, with zeroes once the input has run out. Returns how many bytes were the input's. */
static inline size_t take_bytes(struct input *input, void *out, size_t size)
{
    size_t taken = MIN(size, input->size);

    memset(out, 0, size);
    memcpy(out, input->data, taken);
    input->data += taken;
    input->size -= taken;
    return taken;
}

static inline uint8_t take_byte(struct input *input)
{
    uint8_t byte;

    take_bytes(input, &byte, 1);
    return byte;
}
