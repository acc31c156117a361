#include "claim.h"

#include "mounts.h"
#include "reachd/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define MOUNTED_SOURCE_ADVICE \
    "so the copy could be inconsistent; free it, or pass --allow-mounted-source"

static int held_fd(const struct claim *claim, dev_t device)
{
    for (size_t i = 0; i < claim->count; i++) {
        if (claim->holds[i].device == device)
            return claim->holds[i].fd;
    }
    return -1;
}

static int hold(struct claim *claim, const struct disk_node *node)
{
    if (held_fd(claim, node->device) >= 0)
        return 0;

    int fd = disk_node_open(node, O_EXCL);
    if (fd < 0)
        return fd;
    claim->holds = xreallocarray(claim->holds, claim->count + 1, sizeof(*claim->holds));
    claim->holds[claim->count++] = (struct hold){node->device, fd};
    return 0;
}

static void drop_holds(struct claim *claim)
{
    for (size_t i = 0; i < claim->count; i++)
        close(claim->holds[i].fd);
    free(claim->holds);
    *claim = (struct claim){0};
}

static struct disk_node *find_node(const struct disks *disks, dev_t device)
{
    for (size_t i = 0; i < disks->count; i++) {
        if (disks->nodes[i].device == device)
            return &disks->nodes[i];
    }
    return NULL;
}

/* Whether holding `node` keeps others from holding `other`. */
static bool excludes(const struct disk_node *node, const struct disk_node *other)
{
    return other->device == node->device || other->device == node->disk ||
           other->disk == node->device;
}

static int explain_refusal(const struct disks *disks, const struct disk_node *node,
                           const char *name, int result, struct error *error)
{
    if (result != -EBUSY)
        return error_set(error, EIO, "cannot claim the destination %s: opening %s failed: %s", name,
                         node->path, strerror(-result));
    for (size_t i = 0; i < disks->count; i++) {
        const struct disk_node *other = &disks->nodes[i];
        struct mount_use use = excludes(node, other) ? mount_find(other) : (struct mount_use){0};

        if (use.mounted)
            return error_set(error, EBUSY, "the destination %s is in use: %s is mounted on %s",
                             name, other->path, use.point);
    }
    return error_set(error, EBUSY,
                     "the destination %s is in use: %s is held by swap, RAID, device-mapper, "
                     "another program, or is mounted in a container",
                     name, node->path);
}

static int take_disk(struct claim *claim, const struct disks *disks, struct disk_node *disk,
                     struct disk_part part, struct error *error)
{
    struct disk_node *partition = part.partition ? find_node(disks, part.partition) : NULL;
    struct disk_node *node = partition && partition->disk == disk->device ? partition : disk;

    if (disk_node_is_read_only(disk) || disk_node_is_read_only(node))
        return error_set(error, EROFS, "the destination %s is read-only: Linux has marked %s so",
                         part.name, node->path);

    /* The whole disk comes first, so that a later job on all of it can share the claim. */
    int result = hold(claim, disk);
    if (result == -EBUSY && node != disk)
        result = hold(claim, node);
    return result < 0 ? explain_refusal(disks, node, part.name, result, error) : 0;
}

int claim_take(struct claim *claim, const struct disks *disks, struct disk_part part, bool *taken,
               struct error *error)
{
    int result = 0;

    for (size_t i = 0; i < disks->count && result == 0; i++) {
        if (disks->nodes[i].device == disks->nodes[i].disk)
            result = take_disk(claim, disks, &disks->nodes[i], part, error);
    }
    if (result == 0 && !*taken) {
        *taken = true;
        claim->holders++;
    }
    if (claim->holders == 0)
        drop_holds(claim);
    return result;
}

void claim_release(struct claim *claim)
{
    if (--claim->holders == 0)
        drop_holds(claim);
}

/* 0 if nobody holds the node or one that excludes it, -EBUSY if somebody does. */
static int probe(const struct disk_node *node)
{
    int fd = disk_node_open(node, O_EXCL);

    if (fd < 0)
        return fd;
    close(fd);
    return 0;
}

static int refuse_held(const struct disk_node *node, const char *name, struct error *error)
{
    return error_set(error, EBUSY,
                     "the source %s is in use: %s is held by swap, RAID, device-mapper or another "
                     "program, " MOUNTED_SOURCE_ADVICE,
                     name, node->path);
}

/* 1 if the node is mounted read-only, 0 if it is not mounted. */
static int check_mount(const struct disk_node *node, const char *name, struct error *error)
{
    struct mount_use use = mount_find(node);

    if (use.writable)
        return error_set(
            error, EBUSY,
            "the source %s is in use: %s is mounted read-write on %s, " MOUNTED_SOURCE_ADVICE, name,
            node->path, use.point);
    return use.mounted;
}

/* The disk is busy. Only read-only mounts and our own claim are good reasons for that. */
static int check_busy_disk(const struct claim *claim, const struct disks *disks,
                           const struct disk_node *disk, struct disk_part part, struct error *error)
{
    const struct disk_node *wanted = part.partition ? find_node(disks, part.partition) : NULL;
    int result = check_mount(disk, part.name, error);
    bool explained = false;

    if (result != 0)
        return MIN(result, 0);
    if (wanted && wanted->disk != disk->device)
        wanted = NULL;
    for (size_t i = 0; i < disks->count; i++) {
        const struct disk_node *node = &disks->nodes[i];

        if (node == disk || node->disk != disk->device || (wanted && node != wanted))
            continue;
        if (held_fd(claim, node->device) < 0) {
            if (probe(node) == 0)
                continue;
            result = check_mount(node, part.name, error);
            if (result <= 0)
                return result < 0 ? result : refuse_held(node, part.name, error);
        }
        explained = true;
    }
    return explained || wanted ? 0 : refuse_held(disk, part.name, error);
}

int claim_check_quiet(const struct claim *claim, struct disks *disks, struct disk_part part,
                      struct error *error)
{
    for (size_t i = 0; i < disks->count; i++) {
        struct disk_node *disk = &disks->nodes[i];

        if (disk->device != disk->disk || disk->found_quiet || held_fd(claim, disk->device) >= 0)
            continue;

        int result = probe(disk);
        disk->found_quiet = result == 0;
        if (result == -EBUSY)
            result = check_busy_disk(claim, disks, disk, part, error);
        else if (result < 0)
            result = error_set(error, EIO, "cannot tell whether the source %s is in use: %s: %s",
                               part.name, disk->path, strerror(-result));
        if (result < 0)
            return result;
    }
    return 0;
}

/* Through the claim's own descriptor: Linux refuses anyone else while the disk is held. */
void claim_reread_tables(const struct claim *claim, struct disks *disks)
{
    for (size_t i = 0; i < disks->count && !disks->tables_reread; i++) {
        const struct disk_node *node = &disks->nodes[i];
        int fd = node->device == node->disk ? held_fd(claim, node->device) : -1;

        /* EINVAL: the disk cannot have partitions. */
        if (fd >= 0 && ioctl(fd, BLKRRPART) < 0 && errno != EINVAL)
            log_warning("cannot reread the partition table of %s: %s", node->path, strerror(errno));
    }
    disks->tables_reread = true;
}
