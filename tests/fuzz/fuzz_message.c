/*
 * One message of a client, with no socket and no jobs around it, so that it runs many times as fast
 * as fuzz_socket.c. What is accepted must survive being written out and read again, and what is
 * refused must get an answer that a strict client can read.
 */
#include "fuzz.h"
#include "strict_json.h"

#include "control/server.h"

static void check_answer(const struct error *error)
{
    json_object *answer = message_for_error(error);
    size_t length;
    json_object *read = parse_strictly(protocol_encode(answer, &length));

    require(read && strchr(get_text(read, "error"), '.'));
    json_object_put(read);
    json_object_put(answer);
}

static void check_call(json_object *message, const struct call *call)
{
    struct call again = {0};
    struct error error;
    size_t length;
    const char *text = protocol_encode(message, &length);
    json_object *reread = message_parse(text, length, &again, &error);

    require(call->method);
    require(!call->parameters || json_object_is_type(call->parameters, json_type_object));
    require(reread && strcmp(again.method, call->method) == 0);
    require(again.more == call->more && again.oneway == call->oneway);
    json_object_put(reread);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    struct call call = {0};
    struct error error;
    json_object *message = message_parse(text, strlen(text), &call, &error);

    if (message)
        check_call(message, &call);
    else
        check_answer(&error);
    json_object_put(message);
    free(text);
    return 0;
}
