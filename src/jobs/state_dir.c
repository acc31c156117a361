#include "state_dir.h"

#include "reachd/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define STAMP_NAME "boot-id"
#define KERNEL_BOOT_ID "/proc/sys/kernel/random/boot_id"

/* False if the file cannot be opened. */
static bool read_boot_id(int directory, const char *path, char id[BOOT_ID_SIZE])
{
    int fd = openat(directory, path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? 0 : read(fd, id, BOOT_ID_SIZE - 1);

    id[MAX(length, 0)] = '\0';
    if (fd >= 0)
        close(fd);
    return fd >= 0;
}

static enum restart read_restart(const struct state_dir *dir)
{
    char stamp[BOOT_ID_SIZE];

    if (!read_boot_id(dir->fd, STAMP_NAME, stamp))
        return RESTART_UNKNOWN;
    if (!*stamp)
        return RESTART_JOURNAL_BEHIND;
    return strcmp(stamp, dir->boot_id) == 0 ? RESTART_SAME_BOOT : RESTART_REBOOT;
}

/* So that a new directory survives a power cut with the journal in it. */
static void sync_parent(int directory)
{
    int parent = openat(directory, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (parent < 0)
        return;
    fsync(parent);
    close(parent);
}

static int lock(int fd, const char *path, struct error *error)
{
    if (flock(fd, LOCK_EX | LOCK_NB) == 0)
        return 0;
    if (errno == EWOULDBLOCK)
        return error_set(error, EBUSY, "another reachd is using the state directory %s", path);
    return error_set(error, errno, "cannot lock the state directory %s: %s", path, strerror(errno));
}

int state_dir_open(struct state_dir *dir, const char *path, struct error *error)
{
    bool made = mkdir(path, 0700) == 0;

    *dir = (struct state_dir){.fd = -1};
    if (made || errno == EEXIST)
        dir->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (dir->fd < 0)
        return error_set(error, errno, "cannot use the state directory %s: %s", path,
                         strerror(errno));
    if (made)
        sync_parent(dir->fd);
    if (!read_boot_id(AT_FDCWD, KERNEL_BOOT_ID, dir->boot_id))
        log_warning("cannot read %s: after any restart, jobs will wait to be resumed",
                    KERNEL_BOOT_ID);
    dir->restart = read_restart(dir);
    dir->stamped = dir->restart == RESTART_SAME_BOOT;
    return lock(dir->fd, path, error);
}

void state_dir_close(struct state_dir *dir)
{
    if (dir->fd >= 0)
        close(dir->fd);
}

void state_dir_stamp(struct state_dir *dir, bool in_step)
{
    if (dir->fd < 0 || (in_step && dir->stamped))
        return;

    int fd = openat(dir->fd, STAMP_NAME, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    size_t length = in_step ? strlen(dir->boot_id) : 0;

    dir->stamped = false;
    if (fd < 0)
        return;
    dir->stamped = write(fd, dir->boot_id, length) == (ssize_t)length && fsync(fd) == 0 &&
                   fsync(dir->fd) == 0 && in_step;
    close(fd);
}
