/*
 * Warnings, each an object with a stable `name` and a `message`. They go to standard error, also
 * under --json and --quiet, and each is printed only once in a run of reachctl.
 */
#pragma once

#include "../core/ctl.h"

/* Prints a warning that reachctl has found itself, and keeps it for warnings_report(). */
void warnings_add(struct ctl *ctl, const char *name, const char *format, ...) PRINTF_LIKE(3, 4);

/*
 * Prints the new warnings of a job or an explanation. Then adds those of warnings_add() to it, so
 * that its JSON has them all.
 */
void warnings_report(struct ctl *ctl, json_object *object);
