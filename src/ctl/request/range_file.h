/* The text file of --ranges; reachctl(1) has the format. */
#pragma once

#include "reachd/copy/ranges.h"

/* "-" is standard input. The caller frees *out. Errors begin with "FILE:LINE: ". */
int range_file_read(const char *path, struct range **out, size_t *count, struct error *error);
