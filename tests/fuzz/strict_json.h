#pragma once

#include <json-c/json.h>

/* Reads a reply as the strictest client would. NULL if that refuses it. */
static inline json_object *parse_strictly(const char *text)
{
    json_tokener *tokener = json_tokener_new();

    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT | JSON_TOKENER_VALIDATE_UTF8);

    json_object *value = json_tokener_parse_ex(tokener, text, -1);

    json_tokener_free(tokener);
    return value;
}
