/*
 * Keeps reachctl's own text out of the data. If standard output leads to an end of the copy, the
 * stream `stdout` is pointed at standard error. If that leads to an end, its text is dropped. The
 * descriptors 1 and 2 stay as they are, so /dev/stdout still names the same file.
 */
#pragma once

#include "reachd/control/protocol.h"

/* Fills any closed standard descriptor, so that no end gets its number. Call it first. */
void output_reserve_descriptors(void);

/*
 * Stops printing to the file that `path` leads to, if there is one. It also stops printing to any
 * block device, since that may hold an end under another name.
 */
void output_avoid(const char *path);
/* Does the same for each end of a job. */
void output_avoid_job(json_object *job);

/* Whether `path` is a name like /dev/stdout, and that stream appends to a file with data in it. */
bool output_appends_to(const char *path);
