#include "warnings.h"

#include "../text/terminal.h"

#include <stdarg.h>

static void print_warning(struct ctl *ctl, json_object *warning)
{
    const char *message = get_text(warning, "message");

    if (ctl_is_news(ctl, message))
        print_problem("warning: %s", message);
}

void warnings_add(struct ctl *ctl, const char *name, const char *format, ...)
{
    json_object *warning = object_with("name", text_value(name));
    char message[2 * ERROR_MESSAGE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    put_text(warning, "message", message);
    print_warning(ctl, warning);
    if (!ctl->warnings)
        ctl->warnings = json_object_new_array();
    json_object_array_add(ctl->warnings, warning);
}

static bool contains(json_object *array, json_object *item)
{
    for (size_t i = 0; i < json_object_array_length(array); i++) {
        if (json_object_equal(json_object_array_get_idx(array, i), item))
            return true;
    }
    return false;
}

void warnings_report(struct ctl *ctl, json_object *object)
{
    for (size_t i = 0; i < get_count(object, "warnings"); i++)
        print_warning(ctl, get_item(object, "warnings", i));
    if (!ctl->warnings)
        return;

    json_object *all = get_child(object, "warnings") ?: put_array(object, "warnings");
    for (size_t i = 0; i < json_object_array_length(ctl->warnings); i++) {
        json_object *warning = json_object_array_get_idx(ctl->warnings, i);

        if (!contains(all, warning))
            json_object_array_add(all, json_object_get(warning));
    }
}
