#include "hold.h"

#include "mounts.h"
#include "reachd/base/log.h"
#include "registry.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

struct hold {
    struct registry_entry entry;
    size_t users;
    struct held_node {
        dev_t device;
        int fd;
    } * nodes;
    size_t count;
};

static struct registry holds = {.entry_size = sizeof(struct hold)};

static struct hold *enter(const struct disk_node *disk)
{
    return registry_enter(&holds, (struct store){disk->device, 0});
}

static int held_fd(const struct hold *hold, const struct disk_node *node)
{
    for (size_t i = 0; i < hold->count; i++) {
        if (hold->nodes[i].device == node->device)
            return hold->nodes[i].fd;
    }
    return -1;
}

static int hold_node(struct hold *hold, const struct disk_node *node)
{
    if (held_fd(hold, node) >= 0)
        return 0;

    int fd = disk_node_open(node, O_RDONLY | O_EXCL);
    if (fd < 0)
        return fd;
    hold->nodes = xreallocarray(hold->nodes, hold->count + 1, sizeof(*hold->nodes));
    hold->nodes[hold->count++] = (struct held_node){node->device, fd};
    return 0;
}

static int explain_refusal(const struct disk_part *part, int result, struct error *error)
{
    if (result != -EBUSY)
        return error_set(error, EIO, "cannot claim the destination %s: opening %s failed: %s",
                         part->name, part->node->path.text, strerror(-result));
    for (size_t i = 0; i < part->disks->count; i++) {
        const struct disk_node *other = &part->disks->nodes[i];
        struct mount_use use =
            disk_nodes_overlap(part->node, other) ? mount_find(other) : (struct mount_use){0};

        if (use.mounted)
            return error_set(error, EBUSY, "the destination %s is in use: %s is mounted on %s",
                             part->name, other->path.text, use.point);
    }
    return error_set(error, EBUSY,
                     "the destination %s is in use: %s is held by swap, RAID, device-mapper, "
                     "another program, or is mounted in a container",
                     part->name, part->node->path.text);
}

int hold_take(struct hold **hold, const struct disk_part *part, struct error *error)
{
    struct hold *shared = enter(part->disk);

    /* The whole disk comes first, so that a later job on all of it can share the hold. */
    int result = hold_node(shared, part->disk);
    if (result == -EBUSY && part->node != part->disk)
        result = hold_node(shared, part->node);
    if (result == 0 && !*hold) {
        *hold = shared;
        shared->users++;
        registry_unlock(&shared->entry);
    } else {
        registry_leave(&holds, &shared->entry);
    }
    return result < 0 ? explain_refusal(part, result, error) : 0;
}

void hold_release(struct hold *hold)
{
    registry_lock(&hold->entry);
    if (--hold->users == 0) {
        while (hold->count > 0)
            close(hold->nodes[--hold->count].fd);
        free(hold->nodes);
        hold->nodes = NULL;
    }
    registry_leave(&holds, &hold->entry);
}

/* 0 if nobody holds the node or one that overlaps it, -EBUSY if somebody does. */
static int probe(const struct disk_node *node)
{
    int fd = disk_node_open(node, O_RDONLY | O_EXCL);

    if (fd < 0)
        return fd;
    close(fd);
    return 0;
}

static int refuse_held(const struct disk_node *node, const char *name, struct error *error)
{
    return error_set(error, EBUSY,
                     "the source %s is in use: %s is held by swap, RAID, device-mapper or another "
                     "program, " BUSY_SOURCE_ADVICE,
                     name, node->path.text);
}

/* 1 if the node is mounted read-only, 0 if it is not mounted. */
static int check_mount(const struct disk_node *node, const char *name, struct error *error)
{
    struct mount_use use = mount_find(node);

    if (use.writable)
        return error_set(
            error, EBUSY,
            "the source %s is in use: %s is mounted read-write on %s, " BUSY_SOURCE_ADVICE, name,
            node->path.text, use.point);
    return use.mounted;
}

/* The disk is busy. Only read-only mounts and our own hold are good reasons for that. */
static int check_busy_disk(const struct hold *hold, const struct disk_part *part,
                           struct error *error)
{
    int result = check_mount(part->disk, part->name, error);
    bool explained = part->node != part->disk;

    if (result != 0)
        return MIN(result, 0);
    for (size_t i = 0; i < part->disks->count; i++) {
        const struct disk_node *node = &part->disks->nodes[i];

        if (node == part->disk || !disk_nodes_overlap(node, part->node))
            continue;
        if (held_fd(hold, node) < 0) {
            if (probe(node) == 0)
                continue;
            result = check_mount(node, part->name, error);
            if (result <= 0)
                return result < 0 ? result : refuse_held(node, part->name, error);
        }
        explained = true;
    }
    return explained ? 0 : refuse_held(part->disk, part->name, error);
}

int hold_check_source(const struct disk_part *part, struct error *error)
{
    if (part->disk->found_unused)
        return 0;

    struct hold *hold = enter(part->disk);
    int result = held_fd(hold, part->disk) >= 0 ? 0 : probe(part->disk);
    part->disk->found_unused = result == 0;
    if (result == -EBUSY)
        result = check_busy_disk(hold, part, error);
    else if (result < 0)
        result = error_set(error, EIO, "cannot tell whether the source %s is in use: %s: %s",
                           part->name, part->disk->path.text, strerror(-result));
    registry_leave(&holds, &hold->entry);
    return result;
}

/* Linux refuses this on any other descriptor while the disk is held. */
void hold_reread_table(struct hold *hold, const struct disk_node *disk)
{
    registry_lock(&hold->entry);

    int fd = held_fd(hold, disk);
    /* EINVAL means that the disk cannot have partitions. */
    if (fd >= 0 && ioctl(fd, BLKRRPART) < 0 && errno != EINVAL)
        log_warning("cannot reread the partition table of %s: %s", disk->path.text,
                    strerror(errno));
    registry_unlock(&hold->entry);
}
