/*
 * A shared library that is loaded at its first use, so that a program which does not need it
 * neither waits for it nor keeps it in memory.
 *
 *     #define FUNCTIONS(F) F(foo_open) F(foo_close)
 *     static struct { FUNCTIONS(LIBRARY_POINTER) } foo;
 *     static struct library library = {"libfoo.so.1", "libfoo1", LIBRARY_NAMES(FUNCTIONS), &foo};
 */
#pragma once

#include "reachd/base/error.h"

#include <stdbool.h>

#define LIBRARY_POINTER(name) typeof(name) *(name);
#define LIBRARY_NAME(name) #name,
#define LIBRARY_NAMES(list) ((const char *const[]){list(LIBRARY_NAME) NULL})

struct library {
    const char *file, *package;
    const char *const *names;
    void *pointers; /* a function pointer for each name, in the same order */
    bool loaded;
};

/* Fills in the pointers, or fails with -ENOTSUP and names the package. Blocks; any thread. */
int library_load(struct library *library, struct error *error);
