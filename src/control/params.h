/*
 * Reads the parameters of a call, strictly. The first fault is kept and later reads do no harm, so
 * a handler reads them all and asks params_accept() once.
 */
#pragma once

#include "varlink.h"

#define PARAMS_MAX 48

enum presence {
    OPTIONAL, /* absent and null are alike */
    REQUIRED
};

struct params {
    json_object *object;
    const char *known[PARAMS_MAX + 1];
    size_t known_count;
    const char *faulty; /* the parameter that `error` is about, or NULL */
    struct error error;
};

/* Records what is wrong with the parameter `name`, unless an earlier fault has been recorded. */
void params_fault(struct params *params, const char *name, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* These give NULL, 0 or `fallback` for a parameter that is absent or faulty. */
json_object *params_child(struct params *params, const char *name, enum presence presence,
                          json_type type);
const char *params_text(struct params *params, const char *name, enum presence presence);
uint64_t params_number(struct params *params, const char *name, enum presence presence,
                       uint64_t min, uint64_t max);
bool params_flag(struct params *params, const char *name, bool fallback);

/* The same for a value that lies within the parameter `name`. */
const char *params_check_text(struct params *params, const char *name, json_object *value);
uint64_t params_check_number(struct params *params, const char *name, json_object *value,
                             uint64_t min, uint64_t max);

/* False, with the call ended by InvalidParameter, if one was faulty or was never read. */
bool params_accept(struct params *params, struct call *call);
