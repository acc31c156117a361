#include "reachd/control/protocol.h"

#include "reachd/base/text.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

static const struct {
    int code;
    const char *name;
} named_errors[] = {
    {EPROTO, "BadMessage"},
    {EINVAL, "InvalidRequest"},
    {ENOENT, "NoSuchNamespace"},
    {ENOTUNIQ, "AmbiguousName"},
    {ESRCH, "NoSuchJob"},
    {EEXIST, "KeyInUse"},
    {EACCES, "Denied"},
    {EPERM, "Denied"},
    {EBUSY, "Busy"},
    {EROFS, "ReadOnly"},
    {ENOTSUP, "NotSupported"},
    {EDQUOT, "LimitExceeded"},
    {ESHUTDOWN, "ShuttingDown"},
    {EINVAL, "InvalidParameter"},
};

const char *protocol_error_name(int code)
{
    for (size_t i = 0; i < ARRAY_SIZE(named_errors); i++) {
        if (named_errors[i].code == code)
            return named_errors[i].name;
    }
    return "Failed";
}

int protocol_error_code(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(named_errors); i++) {
        if (strcmp(named_errors[i].name, name) == 0)
            return named_errors[i].code;
    }
    return EIO;
}

int protocol_address(const char *path, struct sockaddr_un *out, struct error *error)
{
    size_t length = strlen(path);

    *out = (struct sockaddr_un){.sun_family = AF_UNIX};
    if (!length)
        return error_set(error, EINVAL, "the socket's path is empty");
    if (length >= sizeof(out->sun_path))
        return error_set(error, EINVAL, "the path is too long for a socket: %s", path);
    memcpy(out->sun_path, path, length);
    return 0;
}

const char *protocol_encode(json_object *value, size_t *length)
{
    return json_object_to_json_string_length(value, JSON_C_TO_STRING_NOSLASHESCAPE, length);
}

json_object *text_value(const char *text)
{
    size_t size = strlen(text) * strlen("\\xNN") + 1;
    char *escaped = xreallocarray(NULL, size, 1);
    json_object *value = json_object_new_string(text_escape(escaped, size, text));

    free(escaped);
    return value;
}

void put_child(json_object *object, const char *key, json_object *child)
{
    if (child)
        json_object_object_add_ex(object, key, child, JSON_C_OBJECT_ADD_CONSTANT_KEY);
}

void put_text(json_object *object, const char *key, const char *text)
{
    if (text)
        put_child(object, key, text_value(text));
}

void put_number(json_object *object, const char *key, uint64_t number)
{
    put_child(object, key, json_object_new_uint64(number));
}

void put_nonzero(json_object *object, const char *key, uint64_t number)
{
    if (number)
        put_number(object, key, number);
}

void put_real(json_object *object, const char *key, double real)
{
    char text[64];

    snprintf(text, sizeof(text), "%.7f", real);
    put_child(object, key, json_object_new_double_s(real, text));
}

void put_flag(json_object *object, const char *key, bool flag)
{
    put_child(object, key, json_object_new_boolean(flag));
}

json_object *put_array(json_object *object, const char *key)
{
    json_object *array = json_object_new_array();

    put_child(object, key, array);
    return array;
}

json_object *object_with(const char *key, json_object *child)
{
    json_object *object = json_object_new_object();

    put_child(object, key, child);
    return object;
}

json_object *get_child(json_object *object, const char *key)
{
    return json_object_object_get(object, key);
}

const char *get_text(json_object *object, const char *key)
{
    const char *text = json_object_get_string(get_child(object, key));

    return text ? text : "";
}

uint64_t get_number(json_object *object, const char *key)
{
    return json_object_get_uint64(get_child(object, key));
}

double get_real(json_object *object, const char *key)
{
    return json_object_get_double(get_child(object, key));
}

bool get_flag(json_object *object, const char *key)
{
    return json_object_get_boolean(get_child(object, key));
}

bool text_is(json_object *object, const char *key, const char *text)
{
    return strcmp(get_text(object, key), text) == 0;
}

size_t get_count(json_object *object, const char *key)
{
    json_object *array = get_child(object, key);

    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

json_object *get_item(json_object *object, const char *key, size_t index)
{
    if (index >= get_count(object, key))
        return NULL;
    return json_object_array_get_idx(get_child(object, key), index);
}
