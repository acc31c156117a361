/* Which namespace each NSID of a controller stands for. */
#include "refresh.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int compare_nsid(const void *key, const void *element)
{
    uint32_t wanted = *(const uint32_t *)key;
    uint32_t nsid = (*(struct path *const *)element)->record->ns.nsid;

    return COMPARE(wanted, nsid);
}

static struct path **find_slot(const struct tracker *tracker, uint32_t nsid)
{
    if (!tracker->path_count)
        return NULL;
    return bsearch(&nsid, tracker->paths, tracker->path_count, sizeof(struct path *), compare_nsid);
}

struct path *paths_find(const struct tracker *tracker, uint32_t nsid)
{
    struct path **slot = find_slot(tracker, nsid);

    return slot ? *slot : NULL;
}

static void path_unbind(struct path *path, bool detached)
{
    TAILQ_REMOVE(&path->record->paths, path, entry);
    path->record->detached = detached;
    free(path);
}

void path_drop(struct path *path, bool detached)
{
    struct tracker *tracker = path->tracker;
    struct path **slot = find_slot(tracker, path->record->ns.nsid);
    size_t after = (size_t)(tracker->paths + --tracker->path_count - slot);

    memmove(slot, (slot + 1), after * sizeof(struct path *));
    path_unbind(path, detached);
    /* The NSID may have a successor. */
    if (detached)
        refresh_want(tracker, STEPS_CONTENTS);
}

static bool has_ids(const struct record *record, const struct namespace_info *info)
{
    return memcmp(&record->info.ids, &info->ids, sizeof(info->ids)) == 0 &&
           record->info.format.command_set == info->format.command_set;
}

/* With no ID to go by, a namespace is known again only while another controller vouches for it. */
static bool is_same(const struct record *record, const struct namespace_info *info)
{
    return has_ids(record, info) && (record->ns.unique || (info->shared && record->info.shared &&
                                                           !TAILQ_EMPTY(&record->paths)));
}

/* Controllers that are behind the times may still list a namespace whose NSID has been taken. */
static void evict(struct record *record, const struct namespace_info *successor)
{
    for (struct path *path = TAILQ_FIRST(&record->paths), *next; path; path = next) {
        next = TAILQ_NEXT(path, entry);
        if (successor->shared && record->info.shared && !tracker_is_current(path->tracker))
            path_drop(path, true);
    }
    record->detached |= TAILQ_EMPTY(&record->paths);
}

static struct path *path_bind(struct tracker *tracker, const struct sighting *sighting)
{
    struct path *path = xcalloc(1, sizeof(*path));
    size_t count;
    struct record **records = subsystem_find(tracker->subsystem, sighting->nsid, &count);

    for (size_t i = 0; i < count; i++) {
        if (is_same(records[i], &sighting->info))
            path->record = records[i];
        else if (!tracker->notified)
            evict(records[i], &sighting->info);
    }
    if (!path->record)
        path->record = record_create(tracker, sighting->nsid, &sighting->info);
    path->tracker = tracker;
    path->info = sighting->info;
    path->state = PATH_OPTIMIZED;
    TAILQ_INSERT_TAIL(&path->record->paths, path, entry);
    record_take_info(path->record, &path->info);
    return path;
}

/* Returns the path that the NSID has now, if any. `path` is the one that it had, if any. */
static struct path *reconcile(struct tracker *tracker, struct path *path,
                              const struct sighting *sighting, bool *differs)
{
    if (!sighting->probed)
        return path;
    if (path && sighting->status != -ENOENT) {
        path->failure = sighting->status;
        if (path->failure)
            return path;
        if (has_ids(path->record, &sighting->info)) {
            *differs |= !namespace_info_equal(&path->info, &sighting->info);
            path->info = sighting->info;
            record_take_info(path->record, &path->info);
            return path;
        }
    }
    if (path) {
        *differs = true;
        path_unbind(path, true);
    }
    return sighting->status ? NULL : path_bind(tracker, sighting);
}

static bool take_sightings(struct tracker *tracker)
{
    const struct findings *findings = &tracker->findings;
    struct path **before = tracker->paths;
    struct path **after = xcalloc(findings->sighting_count, sizeof(struct path *));
    size_t old = 0;
    size_t count = 0;
    bool differs = false;

    for (size_t i = 0; i <= findings->sighting_count; i++) {
        uint32_t nsid = i < findings->sighting_count ? findings->sightings[i].nsid : UINT32_MAX;

        for (; old < tracker->path_count && before[old]->record->ns.nsid < nsid; differs = true)
            path_unbind(before[old++], true);
        if (i == findings->sighting_count)
            break;

        bool known = old < tracker->path_count && before[old]->record->ns.nsid == nsid;
        after[count] =
            reconcile(tracker, known ? before[old++] : NULL, &findings->sightings[i], &differs);
        count += after[count] != NULL;
    }
    free(before);
    tracker->paths = after;
    tracker->path_count = count;
    return differs;
}

/* A namespace with no ID that may have been replaced counts as replaced, for every controller. */
static bool drop_unprovable(struct tracker *tracker)
{
    bool dropped = false;

    for (size_t i = tracker->path_count; i-- > 0;) {
        struct record *record = tracker->paths[i]->record;
        bool doubtful = tracker->paths[i]->may_be_replaced && !record->ns.unique;

        tracker->paths[i]->may_be_replaced = false;
        dropped |= doubtful;
        for (struct path *path = TAILQ_FIRST(&record->paths), *next; doubtful && path;
             path = next) {
            next = TAILQ_NEXT(path, entry);
            path_drop(path, true);
        }
    }
    return dropped;
}

static int compare_ids(const void *left, const void *right)
{
    return strcmp((*(struct record *const *)left)->ids[0],
                  (*(struct record *const *)right)->ids[0]);
}

/* An ID that two namespaces of one controller share identifies no newcomer. */
static void identify_newcomers(const struct tracker *tracker)
{
    size_t count = tracker->path_count;
    struct record **records = xcalloc(count, sizeof(struct record *));
    bool has_newcomers = false;

    for (size_t i = 0; i < count; i++) {
        records[i] = tracker->paths[i]->record;
        has_newcomers |= !records[i]->identity[0];
    }
    if (has_newcomers)
        qsort(records, count, sizeof(struct record *), compare_ids);
    for (size_t i = 0; i < count; i++) {
        const char *id = records[i]->ids[0];

        if (!records[i]->identity[0])
            record_identify(records[i],
                            id[0] && (!i || strcmp(id, records[i - 1]->ids[0]) != 0) &&
                                (i + 1 == count || strcmp(id, records[i + 1]->ids[0]) != 0));
    }
    free(records);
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

static void take_ana(const struct tracker *tracker)
{
    for (size_t i = 0; i < tracker->path_count; i++) {
        struct path *path = tracker->paths[i];
        const struct record *record = path->record;
        enum path_state state = state_in(&tracker->findings.ana, record->ns.nsid);

        if (state != path->state && record->listed)
            changes_note(tracker->topology, CHANGE_PATH, record->name,
                         "has the ANA state \"%s\" on %s", path_state_name(state),
                         tracker->controller.name);
        path->state = state;
    }
}

bool paths_commit(struct tracker *tracker)
{
    bool differs = false;

    if (tracker->findings.scanned) {
        differs = drop_unprovable(tracker);
        differs |= take_sightings(tracker);
        identify_newcomers(tracker);
    }
    if (tracker->findings.has_ana)
        take_ana(tracker);
    return differs;
}
