/* The file of --targets. docs/arrays.md describes its format. */
#pragma once

#include "target.h"

#define TARGETS_FILE_MAX_BYTES MIB
#define TARGETS_FILE_MAX_ENTRIES 256

/*
 * Fills in `list`, which must be empty and stays so after an error. A file with secrets is refused
 * unless it is private. No message holds any part of a secret. It blocks.
 */
int targets_file_load(const char *path, struct target_list *list, struct error *error);

/* The same for the bytes of a file called `name`, without the check of who may read it. */
int targets_file_parse(const char *name, const void *bytes, size_t size, struct target_list *list,
                       struct error *error);
