/* One line a message, to standard error or, under systemd, to the journal. */
#pragma once

#include "reachd/base/util.h"

#include <stdbool.h>
#include <syslog.h>

/* Messages less urgent than `level` (LOG_ERR to LOG_DEBUG) are dropped. */
void log_init(const char *program, int level);
/* For sparing the work of composing a message that would be dropped. */
bool log_is_wanted(int level);

/*
 * The message is escaped, so it may hold users' text. `fields` is NULL or a NULL-terminated list
 * of "NAME=value", which the journal keeps beside it.
 */
void log_write(int level, const char *const *fields, const char *format, ...) PRINTF_LIKE(3, 4);

#define log_error(...) log_write(LOG_ERR, NULL, __VA_ARGS__)
#define log_warning(...) log_write(LOG_WARNING, NULL, __VA_ARGS__)
#define log_info(...) log_write(LOG_INFO, NULL, __VA_ARGS__)
#define log_debug(...) log_write(LOG_DEBUG, NULL, __VA_ARGS__)
