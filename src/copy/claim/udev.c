#include "udev.h"

#include "reachd/base/clock.h"
#include "reachd/base/log.h"
#include "registry.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define PATIENCE_SECONDS 5.0
#define RETRY_MICROSECONDS 2000

struct udev_lock {
    struct registry_entry entry;
    size_t users;
    int fd; /* while there are users; negative if the disk could not be opened */
    struct disk_node *written;
    size_t written_count;
};

static struct registry locks = {.entry_size = sizeof(struct udev_lock)};

/*
 * A lock that outlasts our patience does not stop a copy. A shared one is udev's own slow rule. An
 * exclusive one keeps udev off just as well, and is probably that of `udevadm lock reachctl ...`.
 */
static void lock_disk(int fd, const struct disk_node *disk)
{
    double deadline = monotonic_now() + PATIENCE_SECONDS;

    while (flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
        if (monotonic_now() >= deadline) {
            log_warning("another program keeps %s locked, so udev may probe it in mid-copy",
                        disk->path.text);
            return;
        }
        usleep(RETRY_MICROSECONDS);
    }
}

void udev_lock_take(struct udev_lock **lock, const struct disk_node *disk)
{
    if (*lock)
        return;

    struct udev_lock *shared = registry_enter(&locks, (struct store){disk->device, 0});
    if (shared->users == 0) {
        shared->fd = disk_node_open(disk, O_RDONLY);
        if (shared->fd >= 0)
            lock_disk(shared->fd, disk);
    }
    shared->users++;
    *lock = shared;
    registry_unlock(&shared->entry);
}

static void note_written(struct udev_lock *lock, const struct disk_node *node)
{
    for (size_t i = 0; i < lock->written_count; i++) {
        if (lock->written[i].device == node->device)
            return;
    }
    lock->written = xreallocarray(lock->written, lock->written_count + 1, sizeof(*node));
    lock->written[lock->written_count++] = *node;
}

/* Writing "change" to sysfs would do too, but the service sees sysfs read-only. */
static void notify(const struct disk_node *node)
{
    int fd = disk_node_open(node, O_WRONLY);

    if (fd >= 0)
        close(fd);
    else
        log_debug("cannot tell udev that %s has changed: %s", node->path.text, strerror(-fd));
}

void udev_lock_release(struct udev_lock *lock, const struct disk_node *written)
{
    registry_lock(&lock->entry);
    if (written)
        note_written(lock, written);
    if (--lock->users == 0) {
        if (lock->fd >= 0)
            close(lock->fd);
        while (lock->written_count > 0)
            notify(&lock->written[--lock->written_count]);
        free(lock->written);
        lock->written = NULL;
    }
    registry_leave(&locks, &lock->entry);
}
