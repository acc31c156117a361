/*
 * QEMU has four permissions. A process holds a shared lock on byte 100 + N while it uses
 * permission N, and on byte 200 + N while it denies that permission to others. It sets its own
 * locks first and then looks for those of others, so two that start together cannot both win.
 */
#include "image_lock.h"

#include "registry.h"

#include <fcntl.h>
#include <unistd.h>

#define FIRST_USED_BYTE 100
#define FIRST_DENIED_BYTE 200
#define PERMISSION_COUNT 4
#define LOCK_SPAN (FIRST_DENIED_BYTE + PERMISSION_COUNT - FIRST_USED_BYTE)

enum permission {
    MAY_READ = 1 << 0,
    MAY_WRITE = 1 << 1,
    MAY_REWRITE_UNCHANGED = 1 << 2,
    MAY_RESIZE = 1 << 3,
};

struct permissions {
    unsigned used, denied;
};

static const struct permissions permissions_of[] = {
    [IMAGE_READ] = {MAY_READ, MAY_WRITE | MAY_RESIZE},
    [IMAGE_WRITE] = {MAY_READ | MAY_WRITE | MAY_RESIZE,
                     MAY_READ | MAY_WRITE | MAY_REWRITE_UNCHANGED | MAY_RESIZE},
};

struct image_lock {
    struct registry_entry entry;
    size_t users[ARRAY_SIZE(permissions_of)];
    bool is_open;
    int fd;
    struct permissions locked;
};

static struct registry locks = {.entry_size = sizeof(struct image_lock)};

static void set_bytes(int fd, off_t first, unsigned before, unsigned after)
{
    for (unsigned bit = 0; bit < PERMISSION_COUNT; bit++) {
        struct flock byte = {
            .l_type = after >> bit & 1 ? F_RDLCK : F_UNLCK, .l_start = first + bit, .l_len = 1};

        if ((before ^ after) >> bit & 1)
            fcntl(fd, F_OFD_SETLK, &byte);
    }
}

static bool others_lock_any(int fd, off_t first, off_t count)
{
    struct flock bytes = {.l_type = F_WRLCK, .l_start = first, .l_len = count};

    return fcntl(fd, F_OFD_GETLK, &bytes) == 0 && bytes.l_type != F_UNLCK;
}

static bool others_lock(int fd, off_t first, unsigned bits)
{
    for (unsigned bit = 0; bit < PERMISSION_COUNT; bit++) {
        if (bits >> bit & 1 && others_lock_any(fd, first + bit, 1))
            return true;
    }
    return false;
}

static void set_locks(struct image_lock *lock, struct permissions wanted)
{
    set_bytes(lock->fd, FIRST_USED_BYTE, lock->locked.used, wanted.used);
    set_bytes(lock->fd, FIRST_DENIED_BYTE, lock->locked.denied, wanted.denied);
    lock->locked = wanted;
}

/* Locks are undone one by one, since the descriptor may share them with a job's own. */
static void close_image(struct image_lock *lock)
{
    set_locks(lock, (struct permissions){0});
    close(lock->fd);
    lock->is_open = false;
}

/* Makes the locks what the users need, and closes the image if there are none. */
static void follow_users(struct image_lock *lock)
{
    if (!lock->is_open)
        return;
    if (lock->users[IMAGE_WRITE] || lock->users[IMAGE_READ])
        set_locks(lock, permissions_of[lock->users[IMAGE_WRITE] ? IMAGE_WRITE : IMAGE_READ]);
    else
        close_image(lock);
}

static struct image_lock *enter(const struct image *image)
{
    struct image_lock *lock = registry_enter(&locks, image->store);

    if (!lock->is_open) {
        lock->fd = image->node ? disk_node_open(image->node, O_RDONLY)
                               : fcntl(image->fd, F_DUPFD_CLOEXEC, 0);
        lock->is_open = lock->fd >= 0;
    }
    return lock;
}

static bool conflicts(const struct image_lock *lock, enum image_use use)
{
    struct permissions ours = permissions_of[use];

    /* Usually nobody else holds any lock, which one call can tell. */
    if (!lock->is_open || !others_lock_any(lock->fd, FIRST_USED_BYTE, LOCK_SPAN))
        return false;
    return others_lock(lock->fd, FIRST_USED_BYTE, ours.denied) ||
           others_lock(lock->fd, FIRST_DENIED_BYTE, ours.used);
}

static void leave(struct image_lock *lock)
{
    follow_users(lock);
    registry_leave(&locks, &lock->entry);
}

bool image_is_busy(const struct image *image, enum image_use use)
{
    struct image_lock *lock = enter(image);
    bool busy = conflicts(lock, use);

    leave(lock);
    return busy;
}

bool image_lock_take(struct image_lock **lock, const struct image *image, enum image_use use)
{
    struct image_lock *shared = enter(image);
    bool is_new = !*lock;

    shared->users[use] += is_new;
    follow_users(shared);

    bool busy = conflicts(shared, use);
    if (is_new && !busy) {
        *lock = shared;
        registry_unlock(&shared->entry);
        return true;
    }
    shared->users[use] -= is_new;
    leave(shared);
    return !busy;
}

void image_lock_release(struct image_lock *lock, enum image_use use)
{
    registry_lock(&lock->entry);
    lock->users[use]--;
    leave(lock);
}

void image_lock_close_partition(dev_t partition)
{
    struct image_lock *lock = registry_enter(&locks, (struct store){partition, 0});

    if (lock->is_open)
        close_image(lock);
    leave(lock);
}
