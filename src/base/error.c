#include "reachd/base/error.h"

#include <stdarg.h>
#include <stdio.h>

void error_format(struct error *error, int code, const char *format, ...)
{
    struct error fresh = {.code = code};
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(fresh.message, sizeof(fresh.message), format, arguments);
    va_end(arguments);
    *error = fresh;
}
