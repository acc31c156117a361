/* What a path under /dev stands for, from devtmpfs alone. */
#pragma once

#include <sys/stat.h>

/*
 * Like stat(), but -EXDEV as soon as the path or a link in it leaves the file system of /dev. A
 * caller's path could otherwise hang the daemon on a mount, or probe where the caller may not.
 */
int device_node_stat(const char *path, struct stat *out);
