#include "reachd/copy/warning.h"

#include "reachd/base/error.h"

#include <stdarg.h>
#include <stdio.h>

void warning_raise(struct warning_sink *sink, const char *name, const char *format, ...)
{
    char message[ERROR_MESSAGE_SIZE];
    va_list arguments;

    if (!sink)
        return;
    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    sink->add(sink, name, message);
}
