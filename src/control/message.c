/* The envelope of a Varlink message. */
#include "server.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* json-c spends most of a kilobyte on an empty object, so the size alone is a poor bound. */
static size_t count_containers(const char *text)
{
    size_t count = 0;

    for (bool quoted = false; *text; text++) {
        if (quoted && text[0] == '\\' && text[1])
            text++;
        else if (*text == '"')
            quoted = !quoted;
        else if (!quoted && (*text == '{' || *text == '['))
            count++;
    }
    return count;
}

static json_object *parse_json(const char *text, size_t length, struct error *error)
{
    if (length > MESSAGE_MAX_CONTAINERS && count_containers(text) > MESSAGE_MAX_CONTAINERS) {
        error_format(error, EPROTO, "a message may hold at most %d objects and arrays",
                     MESSAGE_MAX_CONTAINERS);
        return NULL;
    }

    json_tokener *tokener = json_tokener_new_ex(MESSAGE_MAX_DEPTH);
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);

    json_object *message = json_tokener_parse_ex(tokener, text, (int)length + 1);
    enum json_tokener_error problem = json_tokener_get_error(tokener);

    if (problem == json_tokener_error_depth)
        error_format(error, EPROTO, "a message may nest at most %d deep", MESSAGE_MAX_DEPTH);
    else if (problem != json_tokener_success)
        error_format(error, EPROTO, "the message is not JSON: %s at byte %zu",
                     json_tokener_error_desc(problem), json_tokener_get_parse_end(tokener));
    else if (!message)
        error_format(error, EPROTO, "a call is a JSON object");
    json_tokener_free(tokener);
    return message;
}

static int check_envelope(json_object *message, struct error *error)
{
    static const struct {
        const char *key;
        json_type type;
    } fields[] = {
        {"method", json_type_string},   {"parameters", json_type_object},
        {"more", json_type_boolean},    {"oneway", json_type_boolean},
        {"upgrade", json_type_boolean},
    };

    if (!json_object_is_type(message, json_type_object))
        return error_set(error, EPROTO, "a call is a JSON object");
    json_object_object_foreach(message, key, value) {
        size_t i = 0;

        while (i < ARRAY_SIZE(fields) && strcmp(fields[i].key, key) != 0)
            i++;
        if (i == ARRAY_SIZE(fields))
            return error_set(error, EPROTO, "a call has no field \"%.64s\"", key);
        if (value && !json_object_is_type(value, fields[i].type))
            return error_set(error, EPROTO, "\"%s\" must be of type %s", key,
                             json_type_to_name(fields[i].type));
    }

    size_t length = (size_t)json_object_get_string_len(get_child(message, "method"));
    if (!length || length != strlen(get_text(message, "method")))
        return error_set(error, EPROTO, "a call needs a \"method\"");
    if (get_flag(message, "upgrade"))
        return error_set(error, EPROTO, "no method upgrades the connection");
    if (get_flag(message, "more") && get_flag(message, "oneway"))
        return error_set(error, EPROTO, "\"more\" and \"oneway\" exclude each other");
    return 0;
}

json_object *message_parse(const char *text, size_t length, struct call *call, struct error *error)
{
    json_object *message = parse_json(text, length, error);

    if (!message || check_envelope(message, error) < 0) {
        json_object_put(message);
        return NULL;
    }
    call->method = get_text(message, "method");
    call->parameters = get_child(message, "parameters");
    call->more = get_flag(message, "more");
    call->oneway = get_flag(message, "oneway");
    return message;
}

json_object *message_for_error(const struct error *error)
{
    char *name = xasprintf(MANAGER_INTERFACE ".%s", protocol_error_name(error->code));
    json_object *message = object_with("error", text_value(name));

    put_child(message, "parameters", object_with("message", text_value(error->message)));
    free(name);
    return message;
}
