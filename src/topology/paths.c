#include "paths.h"

#include "changes.h"
#include "reachd/base/log.h"
#include "reachd/nvme/wwid.h"

#include <assert.h>
#include <errno.h>
#include <libnvme.h>
#include <stdlib.h>

/* A path, with what only its table has to know. */
struct entry {
    struct path path;
    struct path_table *table;
    const struct channel *channel; /* as last seen; it is only ever compared */
    bool lost_device;              /* Linux has dropped its device since its IDs were last read */
    bool recheck;                  /* the next scan identifies it */
    bool may_be_replaced;          /* only IDs can rule that out */
};

struct path_table {
    struct common *common;
    const struct known_controller *controller;
    void (*nsid_freed)(void *context);
    void *context;
    struct entry **entries; /* by NSID */
    size_t count, next_in_turn;
};

/* What one call of paths_commit() works with. */
struct commit {
    struct path_table *table;
    struct subsystem *subsystem;
    bool outdated;
    bool differs; /* a namespace went, or is not as it was */
};

struct path_table *paths_new(struct common *common, const struct known_controller *controller,
                             void (*nsid_freed)(void *context), void *context)
{
    struct path_table *table = xcalloc(1, sizeof(*table));

    *table = (struct path_table){common, controller, nsid_freed, .context = context};
    return table;
}

void paths_free(struct path_table *table)
{
    assert(!table->count);
    free(table->entries);
    free(table);
}

static int compare_nsid(const void *key, const void *element)
{
    return COMPARE(*(const uint32_t *)key, (*(struct entry *const *)element)->path.ns->nsid);
}

static struct entry **find(const struct path_table *table, uint32_t nsid)
{
    if (!table->count)
        return NULL;
    return bsearch(&nsid, table->entries, table->count, sizeof(struct entry *), compare_nsid);
}

void paths_recheck(struct path_table *table, uint32_t nsid, bool may_be_replaced)
{
    struct entry **first = nsid == NVME_NSID_ALL ? table->entries : find(table, nsid);
    size_t count = nsid == NVME_NSID_ALL ? table->count : first != NULL;

    for (size_t i = 0; i < count; i++) {
        first[i]->recheck = true;
        first[i]->may_be_replaced |= may_be_replaced;
    }
}

void paths_recheck_next(struct path_table *table, size_t count)
{
    for (size_t i = 0; i < MIN(table->count, count); i++) {
        struct entry *entry = table->entries[table->next_in_turn++ % table->count];

        entry->recheck |= !entry->path.failure;
    }
}

bool paths_take_recheck(struct path_table *table, uint32_t nsid, bool retry)
{
    struct entry **entry = find(table, nsid);
    bool wanted = entry ? (*entry)->recheck || (retry && (*entry)->path.failure) : retry;

    if (entry)
        (*entry)->recheck = false;
    return wanted;
}

/* The caller takes it out of the table. */
static void free_entry(struct entry *entry, bool detached)
{
    namespace_remove_path(entry->path.ns, &entry->path, detached);
    free(entry);
}

void paths_drop_all(struct path_table *table)
{
    while (table->count)
        free_entry(table->entries[--table->count], false);
}

/* Drops a path of any controller, because its namespace is no longer there. */
static void detach(struct path *path)
{
    struct path_table *table = container_of(path, struct entry, path)->table;
    struct entry **slot = find(table, path->ns->nsid);
    size_t after = (size_t)(table->entries + --table->count - slot);

    free_entry(*slot, true);
    memmove(slot, slot + 1, after * sizeof(struct entry *));
    table->nsid_freed(table->context);
}

static bool has_ids(const struct nvme_namespace *ns, const struct namespace_info *info)
{
    return memcmp(&namespace_info(ns)->ids, &info->ids, sizeof(info->ids)) == 0 &&
           ns->format.command_set == info->format.command_set;
}

/* A namespace with no ID is recognized only while another controller still has a path to it. */
static bool is_same(const struct nvme_namespace *ns, const struct namespace_info *info)
{
    return has_ids(ns, info) && (ns->unique || (info->shared && namespace_info(ns)->shared &&
                                                !TAILQ_EMPTY(namespace_paths(ns))));
}

/* Controllers that have not been read lately may still list a namespace whose NSID was taken. */
static void replace(struct nvme_namespace *ns, const struct namespace_info *successor)
{
    for (struct path *path = TAILQ_FIRST(namespace_paths(ns)), *next; path; path = next) {
        next = TAILQ_NEXT(path, entry);
        if (successor->shared && namespace_info(ns)->shared &&
            path->controller->state != TRACKER_READY)
            detach(path);
    }
    namespace_mark_replaced(ns);
}

static struct entry *new_entry(const struct commit *commit, const struct active_nsid *active)
{
    const struct known_controller *controller = commit->table->controller;
    struct entry *entry = xcalloc(1, sizeof(*entry));
    struct nvme_namespace *ns = NULL;
    size_t count;
    struct nvme_namespace **known = subsystem_namespaces(commit->subsystem, active->nsid, &count);

    for (size_t i = 0; i < count; i++) {
        if (is_same(known[i], &active->info))
            ns = known[i];
        else if (!commit->outdated)
            replace(known[i], &active->info);
    }
    if (!ns)
        ns = subsystem_add(commit->subsystem, &controller->info, active->nsid, &active->info);
    entry->table = commit->table;
    entry->path = (struct path){controller, ns, active->info, .state = PATH_OPTIMIZED};
    namespace_add_path(ns, &entry->path);
    namespace_set_info(ns, &active->info);
    return entry;
}

/*
 * Some PCIe drives report other IDs after a suspend. Linux knows them, ignores their IDs and keeps
 * the device. The serial number is the same, or the controller would be in another subsystem.
 */
static bool has_unstable_ids(const struct entry *entry, const struct namespace_info *now)
{
    const struct path *path = &entry->path;
    struct link_namespace where;

    if (!path->controller->shown.link->is_pcie || !path->ns->ids[0] || entry->lost_device ||
        !path_locate(path, &where) || where.channel != entry->channel || !where.wwid ||
        !wwid_is_invented(where.wwid) || now->blocks != path->info.blocks ||
        !block_format_equal(&now->format, &path->info.format))
        return false;
    log_info("%s reports other IDs than before; Linux distrusts them, so it counts as the same",
             path->ns->name);
    return true;
}

/* Returns the entry that the NSID has now, if any. `entry` is the one that it had, if any. */
static struct entry *update_entry(struct commit *commit, struct entry *entry,
                                  const struct active_nsid *active)
{
    if (!active->probed)
        return entry;
    if (entry && active->status != -ENOENT) {
        struct path *path = &entry->path;

        path->failure = active->status;
        if (path->failure)
            return entry;
        if (has_ids(path->ns, &active->info) || has_unstable_ids(entry, &active->info)) {
            entry->lost_device = false;
            commit->differs |= !namespace_info_equal(&path->info, &active->info);
            path->info = active->info;
            namespace_set_info(path->ns, &path->info);
            return entry;
        }
    }
    if (entry) {
        commit->differs = true;
        free_entry(entry, true);
    }
    return active->status ? NULL : new_entry(commit, active);
}

/* Walks the old entries and the NSIDs that were found side by side, since both ascend. */
static void take_nsids(struct commit *commit, const struct findings *found)
{
    struct path_table *table = commit->table;
    struct entry **before = table->entries;
    struct entry **after = xcalloc(found->nsid_count, sizeof(struct entry *));
    size_t old = 0, count = 0;

    for (size_t i = 0; i <= found->nsid_count; i++) {
        uint32_t nsid = i < found->nsid_count ? found->nsids[i].nsid : UINT32_MAX;

        for (; old < table->count && before[old]->path.ns->nsid < nsid; commit->differs = true)
            free_entry(before[old++], true);
        if (i == found->nsid_count)
            break;

        bool known = old < table->count && before[old]->path.ns->nsid == nsid;
        after[count] = update_entry(commit, known ? before[old++] : NULL, &found->nsids[i]);
        count += after[count] != NULL;
    }
    free(before);
    table->entries = after;
    table->count = count;
}

/* A namespace with no ID that may have been replaced counts as replaced, for every controller. */
static void drop_possibly_replaced(struct commit *commit)
{
    for (size_t i = commit->table->count; i-- > 0;) {
        struct entry *entry = commit->table->entries[i];
        const struct path_list *paths = namespace_paths(entry->path.ns);
        bool replaced = entry->may_be_replaced && !entry->path.ns->unique;

        entry->may_be_replaced = false;
        commit->differs |= replaced;
        while (replaced && !TAILQ_EMPTY(paths))
            detach(TAILQ_FIRST(paths));
    }
}

static int compare_ids(const void *left, const void *right)
{
    const char *a = (*(struct nvme_namespace *const *)left)->ids[0];
    const char *b = (*(struct nvme_namespace *const *)right)->ids[0];

    return strcmp(a ? a : "", b ? b : "");
}

/* An ID that two namespaces of one controller share does not identify a new one. */
static void identify_new_namespaces(const struct path_table *table)
{
    struct nvme_namespace **all = xcalloc(table->count, sizeof(struct nvme_namespace *));
    bool has_new = false;

    for (size_t i = 0; i < table->count; i++) {
        all[i] = table->entries[i]->path.ns;
        has_new |= !all[i]->identity[0];
    }
    if (has_new)
        qsort(all, table->count, sizeof(struct nvme_namespace *), compare_ids);
    for (size_t i = 0; i < table->count; i++) {
        if (!all[i]->identity[0])
            namespace_identify(all[i],
                               all[i]->ids[0] && (!i || compare_ids(&all[i], &all[i - 1])) &&
                                   (i + 1 == table->count || compare_ids(&all[i], &all[i + 1])));
    }
    free(all);
}

static enum path_state state_in(const struct index *ana, uint32_t nsid)
{
    const struct index_entry *entry = index_find(ana, nsid, NULL);

    if (!entry)
        return PATH_OPTIMIZED;
    return entry->value >= PATH_OPTIMIZED && entry->value <= PATH_PERSISTENT_LOSS
               ? (enum path_state)entry->value
               : PATH_CHANGING;
}

static void take_ana(const struct path_table *table, const struct index *ana)
{
    for (size_t i = 0; i < table->count; i++) {
        struct path *path = &table->entries[i]->path;
        enum path_state state = state_in(ana, path->ns->nsid);

        if (state != path->state && namespace_is_listed(path->ns))
            changes_note(table->common->changes, CHANGE_PATH, path->ns->name,
                         "has the ANA state \"%s\" on %s", path_state_name(state),
                         table->controller->shown.name);
        path->state = state;
    }
}

bool paths_commit(struct path_table *table, struct subsystem *subsystem,
                  const struct findings *found, bool outdated)
{
    struct commit commit = {table, subsystem, .outdated = outdated};

    if (found->has_nsids) {
        drop_possibly_replaced(&commit);
        take_nsids(&commit, found);
        identify_new_namespaces(table);
    }
    if (found->has_ana)
        take_ana(table, &found->ana);
    return commit.differs;
}

/* When Linux drops the device of a namespace with no ID, nothing links it to the next one. */
static void follow_devices(const struct nvme_namespace *ns)
{
    for (struct path *path = TAILQ_FIRST(namespace_paths(ns)), *next; path; path = next) {
        struct entry *entry = container_of(path, struct entry, path);
        struct link_namespace where = {0};

        next = TAILQ_NEXT(path, entry);
        if (ns->unique && !path->controller->shown.link->is_pcie)
            continue;
        path_locate(path, &where);
        entry->lost_device |= entry->channel && entry->channel != where.channel;
        entry->channel = where.channel;
        if (entry->lost_device && !ns->unique)
            detach(path);
    }
}

bool paths_publish(struct subsystem *subsystem)
{
    size_t count;
    struct nvme_namespace **all = subsystem_namespaces(subsystem, 0, &count);

    for (size_t i = 0; i < count; i++)
        follow_devices(all[i]);
    return subsystem_publish(subsystem);
}
