/* What the words and paths on a command line stand for. */
#pragma once

#include <stdbool.h>
#include <sys/stat.h>

/* Whether it is nsid:N, NQN#NSID or a wwid. A bare NQN counts, so that it never becomes a file. */
bool name_is_of_namespace(const char *word);
/* Whether it has a dot inside, like "disk.img". */
bool name_has_extension(const char *word);

/* The strings below are the caller's to free. */

/* If the device node at the real path `path` is NVMe's, the path that Linux gives it; or NULL. */
char *nvme_device_path(const char *path, const struct stat *status);
/* The absolute path that a file would have if it were made, or NULL with errno set. */
char *path_of_new_file(const char *word);
/* Undoes text_escape(). */
char *path_unescape(const char *name);

/* Whether it is under /dev but not /dev/shm. There, a missing name means an absent device. */
bool path_is_for_devices(const char *path);
