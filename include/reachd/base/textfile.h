/*
 * Text files as people save them: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with
 * any kind of line end. The result is UTF-8 with "\n" and no NUL inside; the caller frees it.
 * Errors begin with "NAME: " or "NAME:LINE:COLUMN: ".
 */
#pragma once

#include "reachd/base/error.h"

/* Stands for bytes of a legacy code page: harmless in a comment, and to be refused elsewhere. */
#define TEXTFILE_UNDECODABLE "\xef\xbf\xbd"

int textfile_decode(const char *name, const void *bytes, size_t size, char **out,
                    struct error *error);

/* Reads to the end, so a pipe will do. -EDQUOT past `limit` bytes. These block. */
int textfile_read_fd(const char *name, int fd, size_t limit, char **out, struct error *error);
int textfile_read(const char *path, size_t limit, char **out, struct error *error);
