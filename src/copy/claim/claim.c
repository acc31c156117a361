#include "claim.h"

#include "aliases.h"
#include "hold.h"
#include "image_lock.h"
#include "udev.h"
#include "writers.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* What an end has taken on one disk or file. It is kept until the end is released. */
struct taken {
    struct store store;
    struct hold *hold;
    struct image_lock *image;
    dev_t locked_node; /* the disk or partition that `image` is for */
    struct udev_lock *udev;
    struct writers *writers; /* of a file that is written through a loop device */
};

/* An alias, with the means to reach it. */
struct other_name {
    struct alias alias;
    struct disks disks; /* a disk and its partitions */
    int fd;             /* a file; negative if it cannot be opened */
};

struct claim {
    struct store file; /* all zero unless the end is a file */
    struct taken *taken;
    size_t taken_count;
    struct other_name *others;
    size_t other_count;
    uint64_t events; /* Linux's count of device events when `others` was found */
};

/* One name of the end's bytes, its own or an alias. */
struct name {
    struct end *end;
    const struct alias *alias; /* NULL for its own */
    struct disk_part part;     /* `part.disk` is NULL for a file */
    int fd;                    /* of a file */
    struct taken *taken;
};

typedef int name_visitor(const struct name *name, struct error *error);

static struct taken *taken_on(struct claim *claim, struct store store)
{
    for (size_t i = 0; i < claim->taken_count; i++) {
        if (store_equal(claim->taken[i].store, store))
            return &claim->taken[i];
    }
    claim->taken = xreallocarray(claim->taken, claim->taken_count + 1, sizeof(*claim->taken));
    claim->taken[claim->taken_count] = (struct taken){.store = store};
    return &claim->taken[claim->taken_count++];
}

static int visit_file(struct end *end, const struct alias *alias, int fd, name_visitor *visit,
                      struct error *error)
{
    struct store store = alias ? alias->store : end->claim->file;

    return visit(&(struct name){end, alias, .fd = fd, .taken = taken_on(end->claim, store)}, error);
}

static int visit_disks(struct end *end, const struct alias *alias, struct disks *disks,
                       name_visitor *visit, struct error *error)
{
    int result = 0;

    for (size_t i = 0; i < disks->count && result == 0; i++) {
        struct disk_node *disk = &disks->nodes[i];
        struct name name = {end, alias, .part = {end->name, disks, disk, disk}};

        if (disk->device != disk->disk)
            continue;
        name.part.node = alias ? disks_find_around(disks, disk, alias->offset, alias->length)
                               : disks_find_partition(disks, disk, end->partition);
        name.taken = taken_on(end->claim, (struct store){disk->device, 0});
        result = visit(&name, error);
    }
    return result;
}

/* Stops at the first failure. */
static int visit_names(struct end *end, struct disks *disks, name_visitor *visit,
                       struct error *error)
{
    int result = end->claim->file.inode ? visit_file(end, NULL, end->fd, visit, error)
                                        : visit_disks(end, NULL, disks, visit, error);

    for (size_t i = 0; i < end->claim->other_count && result == 0; i++) {
        struct other_name *other = &end->claim->others[i];

        result = other->alias.store.inode
                     ? visit_file(end, &other->alias, other->fd, visit, error)
                     : visit_disks(end, &other->alias, &other->disks, visit, error);
    }
    return result;
}

static void forget_others(struct claim *claim)
{
    for (size_t i = 0; i < claim->other_count; i++) {
        disks_free(&claim->others[i].disks);
        if (claim->others[i].fd >= 0)
            close(claim->others[i].fd);
    }
    free(claim->others);
    claim->others = NULL;
    claim->other_count = 0;
}

static void read_own_stack(const struct end *end, const struct disks *disks, struct stack *stack)
{
    if (!end->ns) {
        stack_add_descriptor(stack, end->fd);
        return;
    }
    /* Nothing lies beneath a namespace, so only a loop device can be another name for it. */
    for (size_t i = 0; disks->loop_count && i < disks->count; i++) {
        if (disks->nodes[i].device == disks->nodes[i].disk)
            stack_add_device(stack, disks->nodes[i].device, end->base,
                             end->partition ? end->size : PLACE_UNBOUNDED);
    }
}

static void find_others(struct end *end, const struct disks *disks)
{
    struct claim *claim = end->claim;
    struct stack stack = {0};
    struct alias *aliases;

    forget_others(claim);
    read_own_stack(end, disks, &stack);
    claim->other_count = aliases_find(&stack, disks, &aliases);
    claim->others = claim->other_count ? xcalloc(claim->other_count, sizeof(*claim->others)) : NULL;
    claim->events = disks->events;
    for (size_t i = 0; i < claim->other_count; i++) {
        const struct alias *alias = &aliases[i];
        int fd = alias->store.inode ? loop_device_open_file(alias->loop, alias->store) : -1;

        claim->others[i] = (struct other_name){.alias = *alias, .fd = fd};
    }
    free(aliases);
    stack_free(&stack);
}

/* Brings the aliases and their partitions up to date. Returns an errno if some may be missing. */
static int refresh_others(struct end *end, const struct disks *disks)
{
    struct claim *claim = end->claim;
    int shortage = disks->shortage;

    if (!shortage && (!disks->events || disks->events != claim->events))
        find_others(end, disks);
    for (size_t i = 0; i < claim->other_count; i++) {
        struct other_name *other = &claim->others[i];

        if (other->alias.store.inode)
            continue;
        disks_find(&(struct disk_query){.devices = {other->alias.store.device}, .device_count = 1},
                   &other->disks);
        shortage = shortage ?: other->disks.shortage;
    }
    return shortage;
}

static enum image_use use_of(const struct end *end)
{
    return end->destination ? IMAGE_WRITE : IMAGE_READ;
}

static int refuse_open_image(const struct end *end, const char *what, struct error *error)
{
    if (end->destination)
        return error_set(error, EBUSY,
                         "the destination %s is in use: QEMU or another program has locked %s",
                         end->name, what);
    return error_set(error, EBUSY,
                     "the source %s is in use: QEMU or another program has locked %s for "
                     "writing, " BUSY_SOURCE_ADVICE,
                     end->name, what);
}

static int lock_file(const struct name *name, struct error *error)
{
    struct image image = {.store = name->taken->store, .fd = name->fd};

    if (image_lock_take(&name->taken->image, &image, use_of(name->end)))
        return 0;
    return refuse_open_image(name->end, name->alias ? "the file beneath it" : "it", error);
}

/* A mapping's other users have the rest of the device beneath it, so that is only looked at. */
static bool is_ours_to_take(const struct name *name)
{
    return !name->alias || !name->alias->held_by_mapping;
}

/* Each node has locks of its own. The end's is locked, and those that overlap it are looked at. */
static int lock_nodes(const struct name *name, struct error *error)
{
    const struct disk_part *part = &name->part;
    struct taken *taken = name->taken;
    enum image_use use = use_of(name->end);

    if (taken->image && taken->locked_node != part->node->device) {
        image_lock_release(taken->image, use);
        taken->image = NULL;
    }
    taken->locked_node = part->node->device;
    for (size_t i = 0; i < part->disks->count; i++) {
        const struct disk_node *node = &part->disks->nodes[i];
        struct image image = {.store.device = node->device, .node = node};

        if (!disk_nodes_overlap(node, part->node))
            continue;
        if (node == part->node && is_ours_to_take(name)
                ? !image_lock_take(&taken->image, &image, use)
                : image_is_busy(&image, use))
            return refuse_open_image(name->end, node->path.text, error);
    }
    return 0;
}

static bool is_read_only(const struct disk_part *part)
{
    return disk_node_is_read_only(part->disk) || disk_node_is_read_only(part->node);
}

static int hold_disk(const struct name *name, struct error *error)
{
    const struct disk_part *part = &name->part;

    if (!name->end->destination)
        return name->alias && is_read_only(part) ? 0 : hold_check_source(part, error);
    if (!name->alias && is_read_only(part))
        return error_set(error, EROFS, "the destination %s is read-only: Linux has marked %s so",
                         part->name, part->node->path.text);
    return hold_take(&name->taken->hold, part, error);
}

static int take_name(const struct name *name, struct error *error)
{
    if (!name->part.disk)
        return lock_file(name, error);

    int result = is_ours_to_take(name) ? hold_disk(name, error) : 0;
    return result < 0 ? result : lock_nodes(name, error);
}

static struct claim *claim_create(const struct end *end)
{
    struct claim *claim = xcalloc(1, sizeof(*claim));
    struct stat status;

    if (end->fd >= 0 && fstat(end->fd, &status) == 0 && S_ISREG(status.st_mode))
        claim->file = store_of(&status);
    return claim;
}

int claim_take(struct end *end, struct disks *disks, struct error *error)
{
    if (!end->claim)
        end->claim = claim_create(end);

    int shortage = refresh_others(end, disks);
    if (shortage)
        return error_set(error, EIO, "cannot tell whether %s is in use: %s", end->name,
                         strerror(shortage));
    if (!end->destination && end->allow_mounted)
        return 0;
    return visit_names(end, disks, take_name, error);
}

static int prepare_name(const struct name *name, struct error *error)
{
    const struct disk_part *part = &name->part;
    struct taken *taken = name->taken;

    if (!part->disk) {
        if (name->alias && name->end->destination && !taken->writers) {
            taken->writers = writers_get(taken->store);
            writers_begin(taken->writers, -1);
        }
        return 0;
    }
    if (taken->hold)
        udev_lock_take(&taken->udev, part->disk);

    int result = disks_write_back(part->disks, error);
    /* A daemon without root may copy a file although it cannot open a loop device on that. */
    return name->alias && result == -EACCES ? (error->code = 0) : result;
}

int claim_prepare(struct end *end, struct disks *disks, struct error *error)
{
    return visit_names(end, disks, prepare_name, error);
}

static int drop_caches(const struct name *name, struct error *error)
{
    (void)error;
    if (name->part.disk)
        disks_drop_caches(name->part.disks);
    return 0;
}

static void reread_disk(const struct name *name)
{
    const struct disk_part *part = &name->part;

    if (!part->disk || !name->taken->hold || part->disk->table_reread)
        return;
    for (size_t i = 0; i < part->disks->count; i++) {
        const struct disk_node *node = &part->disks->nodes[i];

        if (node != part->disk && node->disk == part->disk->device)
            image_lock_close_partition(node->device);
    }
    hold_reread_table(name->taken->hold, part->disk);
    part->disk->table_reread = true;
}

static int reread_own_table(const struct name *name, struct error *error)
{
    (void)error;
    if (!name->alias)
        reread_disk(name);
    return 0;
}

static int reread_alias_table(const struct name *name, struct error *error)
{
    (void)error;
    if (name->alias && name->alias->offset == 0)
        reread_disk(name);
    return 0;
}

/* udev comes last, so that it finds the disk free. */
static void give_up(struct taken *taken, enum image_use use, const struct disk_node *written)
{
    if (taken->writers) {
        writers_end(taken->writers, -1);
        writers_put(taken->writers);
    }
    if (taken->image)
        image_lock_release(taken->image, use);
    if (taken->hold)
        hold_release(taken->hold);
    if (taken->udev)
        udev_lock_release(taken->udev, written);
    *taken = (struct taken){.store = taken->store};
}

static int give_up_written(const struct name *name, struct error *error)
{
    (void)error;
    give_up(name->taken, use_of(name->end), name->part.node);
    return 0;
}

void claim_release(struct end *end, struct disks *disks, bool reread_table)
{
    struct claim *claim = end->claim;

    if (!claim)
        return;
    if (end->written) {
        refresh_others(end, disks);
        visit_names(end, disks, drop_caches, NULL);
        if (reread_table)
            visit_names(end, disks, reread_own_table, NULL);
        visit_names(end, disks, reread_alias_table, NULL);
        visit_names(end, disks, give_up_written, NULL);
    }
    for (size_t i = 0; i < claim->taken_count; i++)
        give_up(&claim->taken[i], use_of(end), NULL);
    forget_others(claim);
    free(claim->taken);
    free(claim);
    end->claim = NULL;
}
