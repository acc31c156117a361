/* One line a message, to standard error or, under systemd, to the journal. */
#pragma once

#include "reachd/base/util.h"

#include <stdbool.h>
#include <syslog.h>

/* Messages less urgent than `level` (LOG_ERR to LOG_DEBUG) are dropped. */
void log_init(const char *program, int level);
/*
 * From now on, lines less urgent than a warning gather until log_flush(), so that a thousand jobs
 * do not cost three thousand writes. Call it before anything is written to standard error.
 */
void log_gather(void);
void log_flush(void);
/* False if messages of this level are dropped, so that the caller need not compose one. */
bool log_is_wanted(int level);
/* Whether messages go to the journal, which alone keeps their fields. */
bool log_keeps_fields(void);

/*
 * The message is escaped, so it may hold users' text. `fields` is NULL or a NULL-terminated list
 * of "NAME=value", which the journal keeps beside it.
 */
void log_message(int level, const char *const *fields, const char *message);
void log_write(int level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_write(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_write(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_write(LOG_DEBUG, __VA_ARGS__)
