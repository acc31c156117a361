#include "changes.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

/* What Linux appends to the path of an open file whose name was removed. */
#define DELETED_SUFFIX " (deleted)"
/* More than the longest tick of the clock that stamps files. */
#define MAX_TICK_MILLISECONDS 20

static bool read_path(int fd, char path[PATH_MAX])
{
    char link[32];

    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);

    ssize_t length = readlink(link, path, PATH_MAX - 1);
    path[MAX(length, 0)] = '\0';
    return length > 0;
}

void file_watch_init(struct file_watch *watch, int fd, const struct stat *status,
                     bool is_destination)
{
    char path[PATH_MAX];
    struct stat named;

    *watch = (struct file_watch){.fd = fd,
                                 .is_destination = is_destination,
                                 .store = store_of(status),
                                 .writers = writers_get(store_of(status))};
    pthread_mutex_init(&watch->mutex, NULL);
    if (status->st_nlink == 0)
        return;
    watch->has_path = read_path(fd, path) && stat(path, &named) == 0 &&
                      store_equal(store_of(&named), watch->store);
    watch->path = xstrdup(path);
}

void file_watch_finish(struct file_watch *watch)
{
    if (!watch->writers)
        return;
    if (watch->started && watch->is_destination)
        writers_end(watch->writers, watch->fd);
    writers_put(watch->writers);
    pthread_mutex_destroy(&watch->mutex);
    free(watch->path);
    watch->writers = NULL;
}

static struct file_version version_of(const struct stat *status)
{
    return (struct file_version){(uint64_t)status->st_size, status->st_mtim};
}

static bool version_equal(struct file_version a, struct file_version b)
{
    return a.size == b.size && a.modified.tv_sec == b.modified.tv_sec &&
           a.modified.tv_nsec == b.modified.tv_nsec;
}

/* A second edit within the same tick of the clock would leave the modification time as it is. */
static void wait_for_next_tick(struct timespec modified)
{
    for (int waited = 0; waited < MAX_TICK_MILLISECONDS; waited++) {
        struct timespec now;

        clock_gettime(CLOCK_REALTIME_COARSE, &now);
        if (now.tv_sec != modified.tv_sec || now.tv_nsec != modified.tv_nsec)
            return;
        usleep(1000);
    }
}

void file_watch_start(struct file_watch *watch, uint64_t size)
{
    struct stat status = {0};

    pthread_mutex_lock(&watch->mutex);
    if (!watch->started && watch->is_destination)
        writers_begin(watch->writers, watch->fd);
    watch->started = true;
    watch->counts = writers_count(watch->writers);
    fstat(watch->fd, &status);
    watch->version = version_of(&status);
    watch->least_size = size;
    if (!watch->is_destination)
        wait_for_next_tick(status.st_mtim);
    pthread_mutex_unlock(&watch->mutex);
}

/* NFS and FUSE hide a deleted file under a new name for as long as it is open. */
static bool names_deleted_file(const char *path)
{
    const char *name = basename(path);
    size_t length = strlen(name), suffix = strlen(DELETED_SUFFIX);

    return (length > suffix && strcmp(name + length - suffix, DELETED_SUFFIX) == 0) ||
           strncmp(name, ".nfs", strlen(".nfs")) == 0 ||
           strncmp(name, ".fuse_hidden", strlen(".fuse_hidden")) == 0;
}

/* A file that was only renamed, or whose name was given back to it, has not changed. */
static enum file_change look_at_name(const struct file_watch *watch, const struct stat *status)
{
    char path[PATH_MAX];
    struct stat named;

    if (!watch->path)
        return FILE_UNCHANGED;

    bool moved = read_path(watch->fd, path) && strcmp(path, watch->path) != 0;
    if (!moved && status->st_nlink > 0)
        return FILE_UNCHANGED;
    if (watch->has_path && stat(watch->path, &named) == 0)
        return store_equal(store_of(&named), watch->store) ? FILE_UNCHANGED : FILE_REPLACED;
    return status->st_nlink == 0 || names_deleted_file(path) ? FILE_DELETED : FILE_UNCHANGED;
}

/* `before` was counted before `version` was read. */
static enum file_change look_at_bytes(struct file_watch *watch, struct write_counts before,
                                      struct file_version version)
{
    struct write_counts after = writers_count(watch->writers);
    bool we_may_have_written = after.begun != watch->counts.ended;

    if (version.size < watch->least_size ||
        (!we_may_have_written && version.size < watch->version.size))
        return FILE_TRUNCATED;
    if (after.foreign != watch->counts.foreign ||
        (!we_may_have_written && !version_equal(version, watch->version)))
        return FILE_EDITED;
    watch->version = version;
    watch->counts = before;
    return FILE_UNCHANGED;
}

int file_watch_look(struct file_watch *watch, struct file_version *version)
{
    struct stat status;

    pthread_mutex_lock(&watch->mutex);

    struct write_counts before = writers_count(watch->writers);
    int result = fstat(watch->fd, &status) < 0 ? -errno : 0;
    if (result == 0) {
        *version = version_of(&status);

        enum file_change change =
            watch->started ? look_at_bytes(watch, before, *version) : FILE_UNCHANGED;
        /* A source that was deleted is still read, so it can still be edited. */
        if (watch->change == FILE_UNCHANGED || (change && watch->change == FILE_DELETED))
            watch->change = change ?: look_at_name(watch, &status);
    }
    pthread_mutex_unlock(&watch->mutex);
    return result;
}
