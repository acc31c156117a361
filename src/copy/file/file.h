/* A regular file as an end. */
#pragma once

#include "../end_ops.h"

extern const struct end_ops file_ops;

/*
 * False for files in /proc, /sys and the like, which act with the rights of whoever reads or writes
 * them. Blocks.
 */
bool file_system_stores_data(int fd);
