#include "reachd/control/protocol.h"

#include "reachd/base/text.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#define NUMBER_SIZE 32
#define FRACTION_DIGITS 7
#define FRACTION_UNITS 10000000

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
    char small[1024];
    size_t size = strlen(text) * strlen("\\xNN") + 1;
    char *large = size > sizeof(small) ? xreallocarray(NULL, size, 1) : NULL;
    json_object *value = json_object_new_string(text_escape(large ? large : small, size, text));

    free(large);
    return value;
}

/*
 * Writes at least `width` digits that end at `end`, and returns their start. A job has some thirty
 * numbers, and snprintf() took a large part of the time that a small one costs.
 */
static char *digits_before(char *end, uint64_t number, int width)
{
    for (; number || width > 0; number /= 10, width--)
        *--end = (char)('0' + number % 10);
    return end;
}

static int write_number(json_object *value, struct printbuf *out, int level, int flags)
{
    char text[NUMBER_SIZE], *end = text + sizeof(text);
    char *start = digits_before(end, json_object_get_uint64(value), 1);

    (void)level, (void)flags;
    return printbuf_memappend(out, start, (int)(end - start));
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
    json_object *value = json_object_new_uint64(number);

    json_object_set_serializer(value, write_number, NULL, NULL);
    put_child(object, key, value);
}

void put_nonzero(json_object *object, const char *key, uint64_t number)
{
    if (number)
        put_number(object, key, number);
}

void put_real(json_object *object, const char *key, double real)
{
    char text[NUMBER_SIZE] = "";
    double scaled = real * FRACTION_UNITS + 0.5;

    if (real >= 0 && scaled < (double)INT64_MAX) {
        uint64_t units = (uint64_t)scaled;
        char *start =
            digits_before(&text[sizeof(text) - 1], units % FRACTION_UNITS, FRACTION_DIGITS);

        *--start = '.';
        put_child(object, key,
                  json_object_new_double_s(real, digits_before(start, units / FRACTION_UNITS, 1)));
    } else {
        put_child(object, key, json_object_new_double(real));
    }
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

void put_formats(json_object *object, const char *key, uint16_t formats)
{
    json_object *list = put_array(object, key);

    for (int format = 0; formats >> format; format++) {
        if (formats >> format & 1)
            json_object_array_add(list, json_object_new_int(format));
    }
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
