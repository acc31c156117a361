#include "stack.h"

#include "../volume/mapper.h"
#include "loop_device.h"
#include "reachd/base/attribute.h"
#include "reachd/base/block_device.h"
#include "sysfs.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

#define MAX_DEPTH 16
/* Past this many levels, a table is no longer followed line by line. */
#define MAX_DETAILED_LEVELS 1024

static void add_device(struct stack *stack, dev_t device, struct stack_level level, unsigned depth);

static void add_level(struct stack *stack, const struct stack_level *level)
{
    stack->levels = xreallocarray(stack->levels, stack->count + 1, sizeof(*level));
    stack->levels[stack->count++] = *level;
}

/* Keeps the part of `place` that lies in a window, and counts from the start of that. */
static bool clip(struct footprint_place *place, uint64_t start, uint64_t length)
{
    uint64_t from = MAX(place->offset, start);
    uint64_t to = MIN(place->offset + place->length, start + length);

    if (from >= to)
        return false;
    if (place->fit == FIT_EXACT)
        place->start += from - place->offset;
    place->offset = from - start;
    place->length = to - from;
    return true;
}

/* A level that has the bytes of `above` somewhere on it. */
static struct stack_level somewhere(const struct footprint_place *above, enum place_fit fit)
{
    return (struct stack_level){
        .place = {.length = PLACE_UNBOUNDED, .fit = MAX(above->fit, fit), .mapped = above->mapped}};
}

static void add_listed(struct stack *stack, const char *folder, struct stack_level level,
                       unsigned depth)
{
    dev_t *devices;
    size_t count = sysfs_list_devices(folder, &devices);

    for (size_t i = 0; i < count; i++)
        add_device(stack, devices[i], level, depth);
    free(devices);
}

bool btrfs_read_id(int fd, char id[BTRFS_ID_SIZE])
{
    struct btrfs_ioctl_fs_info_args info = {0};
    struct statfs file_system;
    sd_id128_t uuid;

    if (fstatfs(fd, &file_system) < 0 || (uint32_t)file_system.f_type != BTRFS_SUPER_MAGIC ||
        ioctl(fd, BTRFS_IOC_FS_INFO, &info) < 0)
        return false;
    memcpy(uuid.bytes, info.fsid, sizeof(uuid.bytes));
    snprintf(id, BTRFS_ID_SIZE, SD_ID128_UUID_FORMAT_STR, SD_ID128_FORMAT_VAL(uuid));
    return true;
}

/* `fd` is the file, or negative. Only Btrfs needs it, since its device numbers are made up. */
static void add_file(struct stack *stack, int fd, const struct stack_level *level, unsigned depth)
{
    struct stack_level beneath = somewhere(&level->place, FIT_WITHIN);
    char id[BTRFS_ID_SIZE], folder[sizeof("/sys/fs/btrfs//devices") + sizeof(id)];

    add_level(stack, level);
    if (!stack->enters_file_systems)
        return;
    if (major(level->store.device) != 0) {
        add_device(stack, level->store.device, beneath, depth + 1);
    } else if (fd >= 0 && btrfs_read_id(fd, id)) {
        snprintf(folder, sizeof(folder), "/sys/fs/btrfs/%s/devices", id);
        add_listed(stack, folder, beneath, depth + 1);
    }
}

static void add_backing(struct stack *stack, const struct loop_device *loop,
                        struct footprint_place place, unsigned depth)
{
    struct stack_level level = {.store = loop->backing, .place = place, .loop = loop->device};

    if (!clip(&level.place, 0, loop->size))
        return;
    level.place.offset += loop->offset;
    if (!loop->backing.inode) {
        add_device(stack, loop->backing.device, level, depth);
        return;
    }

    int fd = stack->enters_file_systems ? loop_device_open_file(loop->device, loop->backing) : -1;
    add_file(stack, fd, &level, depth);
    if (fd >= 0)
        close(fd);
}

/* `place` counts from the start of the segment. Of stripes, it takes all the rows it touches. */
static void add_segment(struct stack *stack, const struct mapper_segment *segment,
                        struct footprint_place place, unsigned depth)
{
    if (segment->stripe_count > 1) {
        uint64_t row = segment->chunk * segment->stripe_count;
        uint64_t from = align_down(place.offset, row);
        uint64_t to = align_up(place.offset + place.length, row);

        place = somewhere(&place, FIT_WITHIN).place;
        place.offset = from / segment->stripe_count;
        place.length = (to - from) / segment->stripe_count;
    }
    for (size_t i = 0; i < segment->stripe_count; i++) {
        struct stack_level level = {.place = place};

        level.place.offset += segment->stripes[i].offset;
        add_device(stack, segment->stripes[i].device, level, depth);
    }
}

/* False if some of the place could not be followed. */
static bool add_table(struct stack *stack, dev_t disk, const struct footprint_place *place,
                      unsigned depth)
{
    struct mapper_table table;
    struct error ignored;
    bool complete = true;

    if (!mapper_owns(disk) || mapper_read(disk, &table, &ignored) < 0)
        return false;
    for (size_t i = 0; i < table.count; i++) {
        const struct mapper_segment *segment = &table.segments[i];
        struct footprint_place part = *place;

        if (!clip(&part, segment->start, segment->length))
            continue;
        if (segment->stripe_count && stack->count < MAX_DETAILED_LEVELS)
            add_segment(stack, segment, part, depth);
        else
            complete = false;
    }
    mapper_table_free(&table);
    return complete;
}

static void add_beneath_disk(struct stack *stack, dev_t disk, struct footprint_place place,
                             unsigned depth)
{
    char folder[sizeof(struct device_path) + sizeof("/slaves")];
    struct loop_device loop;

    if (loop_device_read(disk, &loop)) {
        add_backing(stack, &loop, place, depth);
        return;
    }
    place.mapped = true;
    if (add_table(stack, disk, &place, depth))
        return;
    snprintf(folder, sizeof(folder), "%s/slaves", sysfs_folder(disk).text);
    add_listed(stack, folder, somewhere(&place, FIT_UNKNOWN), depth);
}

static char *read_nvme_wwid(dev_t disk)
{
    char wwid[NAME_MAX + 1];

    if (!disk_is_nvme(disk))
        return NULL;
    return xstrdup(attribute_text(AT_FDCWD, sysfs_folder(disk).text, "wwid", wwid, sizeof(wwid)));
}

static void add_device(struct stack *stack, dev_t device, struct stack_level level, unsigned depth)
{
    struct partition partition;

    if (partition_read(device, &partition) == 0) {
        if (!clip(&level.place, 0, partition.size))
            return;
        level.place.offset += partition.offset;
        device = partition.disk;
    }
    level.store = (struct store){device, 0};
    level.wwid = read_nvme_wwid(device);
    add_level(stack, &level);
    if (!level.wwid && depth < MAX_DEPTH)
        add_beneath_disk(stack, device, level.place, depth + 1);
}

void stack_add_device(struct stack *stack, dev_t device, uint64_t offset, uint64_t length)
{
    add_device(stack, device, (struct stack_level){.place = {.offset = offset, .length = length}},
               0);
}

void stack_add_descriptor(struct stack *stack, int fd)
{
    struct stat status;

    if (fstat(fd, &status) < 0)
        return;
    if (S_ISBLK(status.st_mode))
        stack_add_device(stack, status.st_rdev, 0, PLACE_UNBOUNDED);
    else if (S_ISREG(status.st_mode))
        add_file(stack, fd,
                 &(struct stack_level){.store = store_of(&status), .place.length = PLACE_UNBOUNDED},
                 0);
}

void stack_free(struct stack *stack)
{
    for (size_t i = 0; i < stack->count; i++)
        free(stack->levels[i].wwid);
    free(stack->levels);
    *stack = (struct stack){0};
}

bool stack_has(const struct stack *stack, struct store store)
{
    for (size_t i = 0; i < stack->count; i++) {
        if (store_equal(stack->levels[i].store, store))
            return true;
    }
    return false;
}
