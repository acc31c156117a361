/* The file in which a job keeps a report: the map of a rescue, or the ranges that differ. */
#pragma once

#include "reachd/copy/copy.h"

/*
 * Locks and reads `spec->report`, and refuses a file that does not fit the job. It writes nothing.
 * Call it after copy_check(). `error` is NULL on success.
 */
void report_check(const struct copy_spec *spec,
                  void (*done)(void *context, const struct error *error), void *context);
