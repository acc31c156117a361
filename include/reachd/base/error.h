/* A failure in words. Functions return a negative errno and explain it in a `struct error`. */
#pragma once

#include "reachd/base/util.h"

#define ERROR_MESSAGE_SIZE 512
#define EXIT_USAGE 2 /* beside EXIT_SUCCESS and EXIT_FAILURE */

/*
 * The code picks the socket's named error:
 *   EINVAL    a malformed request or range      ENOENT    no such namespace
 *   ENOTUNIQ  an ambiguous name                 ESRCH     no such job
 *   EACCES    denied                            EBUSY     mounted or held
 *   EROFS     a read-only destination           ENOTSUP   a format or path that is not available
 *   EDQUOT    past a stated limit               others    a device or the system failed
 */
struct error {
    int code; /* a positive errno; 0 while nothing has failed */
    char message[ERROR_MESSAGE_SIZE];
};

/* Fills in `error`. The arguments may include the message that is being replaced. */
void error_format(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3, 4);

/* As error_format(), with the value -code. A macro, so that analysers see that it is negative. */
#define error_set(error, code, ...)                      \
    ({                                                   \
        int error_code_ = (code);                        \
        error_format((error), error_code_, __VA_ARGS__); \
        error_code_ > 0 ? -error_code_ : -1;             \
    })
