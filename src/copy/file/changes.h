/* Notices that a file is edited, truncated, replaced or deleted under a job. */
#pragma once

#include "../claim/writers.h"
#include "reachd/base/error.h"

#include <pthread.h>
#include <stdatomic.h>

enum file_change {
    FILE_UNCHANGED,
    FILE_EDITED,
    FILE_TRUNCATED,
    FILE_REPLACED, /* its name now leads to another file */
    FILE_DELETED,
};

/* What a file held at some moment, as far as stat() can tell. */
struct file_version {
    uint64_t size;
    struct timespec modified;
};

/* One end's view of its file. The functions block, and several threads may call them at once. */
struct file_watch {
    int fd;
    bool is_destination;
    struct store store;
    char *path;    /* as Linux gave it at the start; NULL if the file had no name */
    bool has_path; /* `path` led us to the file, which it need not in another mount namespace */
    struct writers *writers;

    pthread_mutex_t mutex; /* guards the rest */
    bool started;
    struct file_version version;
    uint64_t least_size;
    struct write_counts counts;
    _Atomic enum file_change change; /* the first that was seen; the loop may read it */
};

void file_watch_init(struct file_watch *watch, int fd, const struct stat *status,
                     bool is_destination);
/* While `fd` is still open. */
void file_watch_finish(struct file_watch *watch);

/* Takes the file as it is now for what the job will find. The caller then extends it to `size`. */
void file_watch_start(struct file_watch *watch, uint64_t size);

/* Brings `change` up to date, and gives the file's version. Returns 0 or a negative errno. */
int file_watch_look(struct file_watch *watch, struct file_version *version);
