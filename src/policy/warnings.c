/* What a policy says that is legal and probably not meant. */
#include "rules.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define WARNINGS_MAX 200

void policy_warn(struct policy *policy, const struct config_node *node, const char *format, ...)
{
    char text[ERROR_MESSAGE_SIZE];
    struct error warning;
    va_list arguments;

    if (policy->warning_count == WARNINGS_MAX)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    config_format_error(node, &warning, "warning: %s", text);
    /* An anchor repeats the same place in each rule that uses it. */
    for (size_t i = 0; i < policy->warning_count; i++)
        if (strcmp(policy->warnings[i], warning.message) == 0)
            return;
    if (powerof2(policy->warning_count))
        policy->warnings =
            xreallocarray(policy->warnings, MAX(policy->warning_count * 2, 1), sizeof(char *));
    policy->warnings[policy->warning_count++] = xstrdup(warning.message);
}

void policy_warnings(struct policy *policy, struct topology *topology,
                     policy_warning_callback *report, void *context)
{
    for (size_t i = 0; i < policy->warning_count; i++)
        report(context, policy->warnings[i]);
    if (!topology)
        return;
    names_refresh(&policy->names, topology);
    for (struct name *name = policy->names.first; name; name = name->next) {
        struct error error;

        if (name_resolve(&policy->names, name, &error) == 0)
            continue;
        config_format_error(name->node, &error, "warning: \"%.128s\" does not resolve (%s)%s",
                            name->node->text, error.message,
                            name->protects ? "; until it does, deny rules that use it fail closed"
                                           : "");
        report(context, error.message);
    }
}
