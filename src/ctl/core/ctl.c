#include "ctl.h"

#include "../text/terminal.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

const char *ctl_option(const struct ctl *ctl, const char *name)
{
    return json_object_get_string(get_child(ctl->options, name));
}

void ctl_free(struct ctl *ctl)
{
    client_close(ctl->client);
    standalone_stop(&ctl->standalone);
    json_object_put(ctl->options);
    json_object_put(ctl->words);
    json_object_put(ctl->warnings);
    json_object_put(ctl->said);
    free(ctl->operands);
}

void print_json(json_object *object)
{
    puts(protocol_encode(object, NULL));
}

int ctl_print(const struct ctl *ctl, json_object *object, void (*show)(json_object *object))
{
    if (ctl->json)
        print_json(object);
    else if (show)
        show(object);
    json_object_put(object);
    return EXIT_SUCCESS;
}

static void report(const struct ctl *ctl, const char *name, const char *message)
{
    print_problem("%s", message);
    if (!ctl->json)
        return;

    json_object *object = object_with("error", text_value(message));
    put_text(object, "error_name", name);
    print_json(object);
    json_object_put(object);
}

int ctl_fail(const struct ctl *ctl, const struct error *error)
{
    bool absent = error->code == ECONNREFUSED || error->code == ECONNRESET;

    report(ctl, absent ? "NotRunning" : protocol_error_name(error->code), error->message);
    return EXIT_FAILURE;
}

int ctl_usage(const struct ctl *ctl, const char *format, ...)
{
    char message[ERROR_MESSAGE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    report(ctl, "Usage", message);
    fprintf(stderr, "See \"reachctl %s%s--help\".\n", ctl->command ? ctl->command->name : "",
            ctl->command ? " " : "");
    return EXIT_USAGE;
}

bool ctl_is_news(struct ctl *ctl, const char *text)
{
    if (!ctl->said)
        ctl->said = json_object_new_object();
    if (get_child(ctl->said, text))
        return false;
    json_object_object_add(ctl->said, text, json_object_new_boolean(true));
    return true;
}

static bool can_stand_alone(const struct command *command)
{
    for (const struct option_spec *option = command ? command->options : NULL;
         option && option->name; option++) {
        if (strcmp(option->name, "standalone") == 0)
            return true;
    }
    return false;
}

int ctl_connect(struct ctl *ctl, struct error *error)
{
    bool stands_alone = ctl_option(ctl, "standalone") != NULL;

    if (ctl->client)
        return 0;
    if (stands_alone && !ctl->standalone.daemon) {
        ctl->socket = ctl->standalone.socket;
        return standalone_start(&ctl->standalone, &ctl->client, error);
    }

    int result = client_open(ctl->socket, &ctl->client, error);

    if (result == -ECONNREFUSED && !stands_alone && can_stand_alone(ctl->command))
        error_format(error, ECONNREFUSED, "%s, or add --standalone", error->message);
    return result;
}

int ctl_call(struct ctl *ctl, const char *method, json_object *parameters, json_object **reply,
             struct error *error)
{
    struct client_call call = {.method = method, .parameters = parameters};
    int result = ctl_connect(ctl, error);

    if (result == 0)
        result = client_call(ctl->client, &call, reply, error);
    json_object_put(parameters);
    return result;
}

static int add_page(json_object *page, const char *field, json_object *into, struct error *error)
{
    json_object *generation = get_child(page, "generation");

    if (generation && get_child(into, "generation") &&
        !json_object_equal(generation, get_child(into, "generation")))
        return error_set(error, EAGAIN, "the topology kept changing while it was being read");
    put_child(into, "generation", json_object_get(generation));
    for (size_t i = 0; i < get_count(page, field); i++)
        json_object_array_add(get_child(into, field), json_object_get(get_item(page, field, i)));
    return 0;
}

int ctl_list(struct ctl *ctl, const char *method, json_object *parameters, const char *field,
             json_object *into, struct error *error)
{
    int result = 0;

    if (!parameters)
        parameters = json_object_new_object();
    put_array(into, field);
    for (bool more = true; more && result == 0;) {
        json_object *page = NULL;

        result = ctl_call(ctl, method, json_object_get(parameters), &page, error);
        if (result == 0)
            result = add_page(page, field, into, error);
        more = get_child(page, "next") != NULL;
        put_number(parameters, "start", get_number(page, "next"));
        json_object_put(page);
    }
    json_object_put(parameters);
    return result;
}
