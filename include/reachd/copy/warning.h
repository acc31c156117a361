/* A warning tells a job's owner of something that is allowed, but probably not what they want. */
#pragma once

#include "reachd/base/util.h"

/* Where the warnings about one job go. */
struct warning_sink {
    void (*add)(struct warning_sink *sink, const char *name, const char *message);
};

/*
 * `name` is a stable word for scripts, such as "truncated-image". The message names the cause and
 * the cure. Raising the same warning again does nothing, and neither does a NULL sink. Call it on
 * the loop.
 */
void warning_raise(struct warning_sink *sink, const char *name, const char *format, ...)
    PRINTF_LIKE(3, 4);
