#include "disks.h"

#include "reachd/base/attribute.h"
#include "reachd/base/block_device.h"
#include "reachd/base/log.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* An attribute that could not be opened reads like one that is missing; errno tells them apart. */
static void note_shortage(struct disks *disks)
{
    if (errno == EMFILE || errno == ENFILE || errno == ENOMEM)
        disks->shortage = errno;
}

static bool has_prefix(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

static void add_node(struct disks *disks, const char *name, dev_t device, dev_t disk)
{
    disks->nodes = xreallocarray(disks->nodes, disks->count + 1, sizeof(*disks->nodes));
    disks->nodes[disks->count++] =
        (struct disk_node){.path = node_path_of_name(name), .device = device, .disk = disk};
}

static void add_disk(struct disks *disks, int directory, const char *name, dev_t disk)
{
    int fd = openat(directory, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    DIR *entries = fd < 0 ? NULL : fdopendir(fd);

    note_shortage(disks);
    add_node(disks, name, disk, disk);
    if (!entries)
        return;
    for (const struct dirent *entry; (entry = readdir(entries));) {
        bool is_partition = has_prefix(entry->d_name, name);
        dev_t device = is_partition ? attribute_device(fd, entry->d_name, "dev") : 0;

        note_shortage(disks);
        if (device)
            add_node(disks, entry->d_name, device, disk);
    }
    closedir(entries);
}

/* The disk's device number if the query is for it, else 0. */
static dev_t match_disk(const struct disk_query *query, int directory, const char *name)
{
    char wwid[sizeof(query->wwid)];

    if (name[0] == '.' || query->is_file || (query->wwid[0] && !has_prefix(name, "nvme")))
        return 0;

    dev_t disk = attribute_device(directory, name, "dev");
    if (!disk)
        return 0;
    for (size_t i = 0; i < query->device_count; i++) {
        if (query->devices[i] == disk)
            return disk;
    }
    if (!query->wwid[0] ||
        strcmp(attribute_text(directory, name, "wwid", wwid, sizeof(wwid)), query->wwid) != 0)
        return 0;
    return attribute_number(directory, name, "hidden") ? 0 : disk;
}

static void add_if_stacked(struct disks *disks, int directory, const char *name)
{
    char path[DISK_NAME_SIZE + sizeof("/loop")];
    struct loop_device loop;

    snprintf(path, sizeof(path), "%.*s/loop", DISK_NAME_SIZE, name);
    if (has_prefix(name, "loop") && faccessat(directory, path, F_OK, 0) == 0 &&
        loop_device_read(attribute_device(directory, name, "dev"), &loop)) {
        disks->loops = xreallocarray(disks->loops, disks->loop_count + 1, sizeof(loop));
        disks->loops[disks->loop_count++] = loop;
    } else if (has_prefix(name, "dm-") && !disks->query.wwid[0] && !disks->query.is_file) {
        disks->mappings = xreallocarray(disks->mappings, disks->mapping_count + 1, sizeof(dev_t));
        disks->mappings[disks->mapping_count++] = attribute_device(directory, name, "dev");
    }
    note_shortage(disks);
}

static void search_sysfs(const struct disk_query *query, struct disks *out)
{
    DIR *entries = opendir("/sys/block");

    note_shortage(out);
    if (!entries)
        return;
    for (const struct dirent *entry; (entry = readdir(entries));) {
        dev_t disk = match_disk(query, dirfd(entries), entry->d_name);

        note_shortage(out);
        if (disk)
            add_disk(out, dirfd(entries), entry->d_name, disk);
        add_if_stacked(out, dirfd(entries), entry->d_name);
    }
    closedir(entries);
}

static bool queries_equal(const struct disk_query *a, const struct disk_query *b)
{
    return strcmp(a->wwid, b->wwid) == 0 && a->device_count == b->device_count &&
           memcmp(a->devices, b->devices, a->device_count * sizeof(dev_t)) == 0;
}

/* Linux counts an event for each disk or partition once it is in sysfs, listened to or not. */
void disks_find(const struct disk_query *query, struct disks *disks)
{
    bool wanted = query->wwid[0] || query->device_count || query->is_file;
    uint64_t events = wanted ? attribute_number(AT_FDCWD, "/sys/kernel", "uevent_seqnum") : 0;

    if (!events || events != disks->events || disks->shortage ||
        !queries_equal(query, &disks->query)) {
        struct disks found = {.query = *query, .events = events};

        errno = 0;
        if (wanted)
            search_sysfs(query, &found);
        /* A release does better with the last list than with a part of the new one. */
        disks_free(found.shortage ? &found : disks);
        if (found.shortage)
            disks->shortage = found.shortage;
        else
            *disks = found;
    }
    disks->written_back = disks->caches_dropped = false;
    for (size_t i = 0; i < disks->count; i++) {
        struct disk_node *node = &disks->nodes[i];

        node->found_unused = node->found_writable = node->table_reread = false;
    }
}

void disks_free(struct disks *disks)
{
    free(disks->nodes);
    free(disks->loops);
    free(disks->mappings);
}

struct disk_node *disks_find_partition(struct disks *disks, struct disk_node *disk, dev_t number)
{
    for (size_t i = 0; i < disks->count; i++) {
        if (disks->nodes[i].device == number && disks->nodes[i].disk == disk->device)
            return &disks->nodes[i];
    }
    return disk;
}

struct disk_node *disks_find_around(struct disks *disks, struct disk_node *disk, uint64_t offset,
                                    uint64_t length)
{
    for (size_t i = 0; i < disks->count; i++) {
        struct disk_node *node = &disks->nodes[i];
        struct partition partition;

        if (node->disk == disk->device && partition_read(node->device, &partition) == 0 &&
            partition.offset <= offset && offset + length <= partition.offset + partition.size)
            return node;
    }
    return disk;
}

bool disk_nodes_overlap(const struct disk_node *a, const struct disk_node *b)
{
    return a->device == b->device || a->device == b->disk || a->disk == b->device;
}

bool disk_node_is_read_only(struct disk_node *node)
{
    node->found_writable = node->found_writable || !disk_is_read_only(node->device);
    return !node->found_writable;
}

int disk_node_open(const struct disk_node *node, int flags)
{
    return node_open(node->path.text, node->device, flags);
}

/* BLKFLSBUF writes back, then invalidates. Without privilege, these two calls do the same. */
static int flush_cache(const struct disk_node *node)
{
    int fd = disk_node_open(node, O_RDONLY);
    int result = 0;

    if (fd < 0)
        return fd;
    if (ioctl(fd, BLKFLSBUF) < 0)
        result = fsync(fd) < 0 ? -errno : -posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    close(fd);
    return result;
}

/* A partition that has just been removed has no cache left. */
static int flush_caches(const struct disks *disks, struct error *error)
{
    int failure = 0;

    for (size_t i = 0; i < disks->count; i++) {
        const struct disk_node *node = &disks->nodes[i];
        int result = flush_cache(node);
        bool removed = result == -ENOENT || result == -ENXIO || result == -ENODEV;

        if (result == 0 || (removed && node->device != node->disk))
            continue;
        error_format(error, EIO, "cannot flush the page cache of %s: %s", node->path.text,
                     strerror(-result));
        failure = result == -EACCES ? -EACCES : -EIO;
    }
    return failure;
}

int disks_write_back(struct disks *disks, struct error *error)
{
    int result = disks->written_back ? 0 : flush_caches(disks, error);

    disks->written_back = result == 0;
    return result;
}

void disks_drop_caches(struct disks *disks)
{
    struct error error;

    if (!disks->caches_dropped && flush_caches(disks, &error) < 0)
        log_warning("%s", error.message);
    disks->caches_dropped = true;
}
