#include "aliases.h"

#include "../volume/mapper.h"
#include "reachd/base/attribute.h"

#include <fcntl.h>
#include <string.h>

struct search {
    const struct stack *own;
    struct alias *aliases;
    size_t count;
};

/* A store that is met twice is listed once, with a part that covers both. */
static void add_alias(struct search *search, struct alias alias)
{
    for (size_t i = 0; i < search->count; i++) {
        struct alias *known = &search->aliases[i];
        uint64_t end = MAX(known->offset + known->length, alias.offset + alias.length);

        if (!store_equal(known->store, alias.store))
            continue;
        known->offset = MIN(known->offset, alias.offset);
        known->length = end - known->offset;
        known->held_by_mapping |= alias.held_by_mapping;
        return;
    }
    search->aliases = xreallocarray(search->aliases, search->count + 1, sizeof(alias));
    search->aliases[search->count++] = alias;
}

/* The inner devices of a thin pool, a snapshot or a mirror are left to their owner. */
static void add_beneath(struct search *search)
{
    for (size_t i = 0; i < search->own->count; i++) {
        const struct stack_level *level = &search->own->levels[i];
        bool is_beneath = level->loop || level->place.mapped;

        if (is_beneath && (level->store.inode || level->place.fit != FIT_UNKNOWN))
            add_alias(search, (struct alias){level->store, level->place.offset, level->place.length,
                                             level->loop, !level->loop});
    }
}

static void add_if_shared(struct search *search, dev_t disk, const struct footprint_place *theirs,
                          const struct footprint_place *ours)
{
    uint64_t from = MAX(theirs->offset, ours->offset);
    uint64_t to = MIN(theirs->offset + theirs->length, ours->offset + ours->length);
    struct alias alias = {.store.device = disk, .length = PLACE_UNBOUNDED};

    if (from >= to || theirs->fit == FIT_UNKNOWN || ours->fit == FIT_UNKNOWN)
        return;
    if (theirs->fit == FIT_EXACT) {
        alias.offset = theirs->start + (from - theirs->offset);
        alias.length = to - from;
    }
    add_alias(search, alias);
}

static void consider(struct search *search, dev_t disk)
{
    const struct stack *own = search->own;
    struct stack other = {0};

    if (stack_has(own, (struct store){disk, 0}))
        return;
    stack_add_device(&other, disk, 0, PLACE_UNBOUNDED);
    for (size_t i = 0; i < other.count; i++) {
        for (size_t j = 0; j < own->count; j++) {
            if (store_equal(other.levels[i].store, own->levels[j].store))
                add_if_shared(search, disk, &other.levels[i].place, &own->levels[j].place);
        }
    }
    stack_free(&other);
}

static bool belongs_to_lvm(dev_t disk)
{
    char uuid[DM_UUID_LEN];

    attribute_text(AT_FDCWD, sysfs_folder(disk).text, "dm/uuid", uuid, sizeof(uuid));
    return strncmp(uuid, "LVM-", strlen("LVM-")) == 0;
}

/*
 * A mapping holds what it lies on, so only another mapping can share a device with it unnoticed.
 * Two of LVM's never share bytes, except for a moment while it rebuilds a volume.
 */
static void consider_mappings(struct search *search, const struct disks *disks)
{
    bool is_mapped = false, is_volume = false;

    for (size_t i = 0; i < search->own->count; i++)
        is_mapped |= search->own->levels[i].place.mapped;
    for (size_t i = 0; is_mapped && !is_volume && i < search->own->count; i++) {
        struct store store = search->own->levels[i].store;

        is_volume = !store.inode && belongs_to_lvm(store.device);
    }
    for (size_t i = 0; is_mapped && i < disks->mapping_count; i++) {
        if (!is_volume || !belongs_to_lvm(disks->mappings[i]))
            consider(search, disks->mappings[i]);
    }
}

size_t aliases_find(const struct stack *own, const struct disks *disks, struct alias **aliases)
{
    struct search search = {.own = own};

    add_beneath(&search);
    for (size_t i = 0; i < disks->loop_count; i++) {
        const struct loop_device *loop = &disks->loops[i];

        if (!loop->backing.inode || stack_has(own, loop->backing))
            consider(&search, loop->device);
    }
    consider_mappings(&search, disks);
    *aliases = search.aliases;
    return search.count;
}
