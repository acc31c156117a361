/* Reads the text file of --ranges. reachctl(1) describes the format. */
#pragma once

#include "reachd/copy/ranges.h"

struct range_file {
    struct range *ranges; /* the caller frees them */
    size_t count;
    /* Says which line was skipped as a comment, though it may not be one. Usually empty. */
    char warning[ERROR_MESSAGE_SIZE];
};

/* A `path` of "-" is standard input. An error in the text begins with "FILE:LINE: ". */
int range_file_read(const char *path, struct range_file *out, struct error *error);
