#include "params.h"

#include "reachd/base/suggest.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void params_fault(struct params *params, const char *name, const char *format, ...)
{
    char problem[ERROR_MESSAGE_SIZE];
    va_list arguments;

    if (params->faulty)
        return;
    va_start(arguments, format);
    vsnprintf(problem, sizeof(problem), format, arguments);
    va_end(arguments);
    params->faulty = name;
    error_format(&params->error, EINVAL, "%.64s: %s", name, problem);
}

static bool check_type(struct params *params, const char *name, json_object *value, json_type type)
{
    if (json_object_is_type(value, type))
        return true;
    params_fault(params, name, "expected %s, got %s", json_type_to_name(type),
                 json_type_to_name(json_object_get_type(value)));
    return false;
}

json_object *params_child(struct params *params, const char *name, enum presence presence,
                          json_type type)
{
    json_object *value = get_child(params->object, name);

    assert(params->known_count < PARAMS_MAX);
    params->known[params->known_count++] = name;
    if (!value && presence == REQUIRED)
        params_fault(params, name, "this parameter is required");
    return value && check_type(params, name, value, type) ? value : NULL;
}

const char *params_check_text(struct params *params, const char *name, json_object *value)
{
    if (!check_type(params, name, value, json_type_string))
        return NULL;

    const char *text = json_object_get_string(value);
    if (strlen(text) == (size_t)json_object_get_string_len(value))
        return text;
    params_fault(params, name, "a string may not hold U+0000");
    return NULL;
}

/* json-c keeps numbers up to 2^64 - 1, and refuses larger ones or turns them into that. */
uint64_t params_check_number(struct params *params, const char *name, json_object *value,
                             uint64_t min, uint64_t max)
{
    if (!check_type(params, name, value, json_type_int))
        return 0;

    uint64_t number = json_object_get_uint64(value);
    if (json_object_get_int64(value) >= 0 && number >= min && number <= max)
        return number;
    params_fault(params, name, "expected a number from %" PRIu64 " to %" PRIu64, min, max);
    return 0;
}

const char *params_text(struct params *params, const char *name, enum presence presence)
{
    json_object *value = params_child(params, name, presence, json_type_string);

    return value ? params_check_text(params, name, value) : NULL;
}

uint64_t params_number(struct params *params, const char *name, enum presence presence,
                       uint64_t min, uint64_t max)
{
    json_object *value = params_child(params, name, presence, json_type_int);

    return value ? params_check_number(params, name, value, min, max) : 0;
}

bool params_flag(struct params *params, const char *name, bool fallback)
{
    json_object *value = params_child(params, name, OPTIONAL, json_type_boolean);

    return value ? json_object_get_boolean(value) : fallback;
}

static const char *find_unknown(const struct params *params)
{
    if (!params->object)
        return NULL;
    json_object_object_foreach(params->object, key, value) {
        size_t i = 0;

        (void)value;
        while (i < params->known_count && strcmp(params->known[i], key) != 0)
            i++;
        if (i == params->known_count)
            return key;
    }
    return NULL;
}

bool params_accept(struct params *params, struct call *call)
{
    const char *unknown = find_unknown(params);

    if (unknown) {
        const char *nearest = suggest_word(unknown, params->known);

        /* An unknown parameter is reported first, since it may be a missing one misspelt. */
        params->faulty = NULL;
        if (nearest)
            params_fault(params, unknown, "no such parameter; did you mean \"%s\"?", nearest);
        params_fault(params, unknown, "no such parameter");
    }
    if (!params->faulty)
        return true;

    json_object *details = object_with("parameter", text_value(params->faulty));
    put_text(details, "message", params->error.message);
    call_fail_named(call, SERVICE_INTERFACE ".InvalidParameter", details);
    return false;
}
