#include "target.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int target_set_address(struct target *target, const char *text, struct error *error)
{
    if (secret_is_in(text))
        return error_set(error, EINVAL,
                         "a target's address holds a secret; give that under its own key in the "
                         "targets file");

    int result = tcp_url_parse(text, &target->settings.url, error);

    if (result < 0)
        return result;
    snprintf(target->address, sizeof(target->address), "%s", text);
    return 0;
}

bool target_add_pattern(struct target *target, const char *pattern)
{
    size_t used = 0, size = strlen(pattern) + 1;

    while (target->subsystems[used])
        used += strlen(target->subsystems + used) + 1;
    if (used + size >= sizeof(target->subsystems))
        return false;
    memcpy(target->subsystems + used, pattern, size);
    return true;
}

bool target_admits(const struct target *target, const char *nqn)
{
    for (const char *pattern = target->subsystems; *pattern; pattern += strlen(pattern) + 1) {
        if (fnmatch(pattern, nqn, FNM_CASEFOLD) == 0)
            return true;
    }
    return !target->subsystems[0];
}

char *target_name(const struct target *target)
{
    const char *source = target->settings.source_address, *interface = target->settings.interface;

    return xasprintf("%s%s%s%s%s", target->address, source[0] ? " from " : "", source,
                     interface[0] ? " via " : "", interface);
}

void target_list_add(struct target_list *list, const struct target *target)
{
    list->items = xreallocarray(list->items, list->count + 1, sizeof(*list->items));
    list->items[list->count++] = *target;
}

const struct target *target_list_find(const struct target_list *list, const struct target *target)
{
    for (size_t i = 0; i < list->count; i++) {
        if (tcp_settings_same_path(&list->items[i].settings, &target->settings))
            return &list->items[i];
    }
    return NULL;
}

void target_list_clear(struct target_list *list)
{
    if (list->items)
        explicit_bzero(list->items, list->count * sizeof(*list->items));
    free(list->items);
    *list = (struct target_list){0};
}

void targets_warn(targets_warning_callback *report, void *context, const char *format, ...)
{
    char text[2 * ERROR_MESSAGE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    report(context, text);
}
