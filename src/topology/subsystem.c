/* The controllers that share namespaces, and those namespaces. */
#include "model.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Whole product lines of PCIe drives report one NQN. Those never claim to have peers. */
static void make_key(const struct tracker *tracker, char key[SUBSYSTEM_KEY_SIZE])
{
    const struct controller_info *info = &tracker->info;

    if (info->may_have_peers || tracker->controller.link->address)
        snprintf(key, SUBSYSTEM_KEY_SIZE, "%s", info->nqn);
    else
        snprintf(key, SUBSYSTEM_KEY_SIZE, "%s/%s/%s", info->nqn, info->model, info->serial);
}

static struct subsystem *create(struct tracker *tracker, const char key[SUBSYSTEM_KEY_SIZE])
{
    struct topology *topology = tracker->topology;
    struct subsystem *subsystem = xcalloc(1, sizeof(*subsystem));
    struct controller_info info = tracker->info;
    struct subsystem *other;

    /* An NQN that is shown names one subsystem. */
    TAILQ_FOREACH(other, &topology->subsystems, entry) {
        if (strcmp(other->nqn, info.nqn) == 0)
            controller_info_invent_nqn(&info);
    }
    subsystem->topology = topology;
    memcpy(subsystem->key, key, sizeof(subsystem->key));
    memcpy(subsystem->nqn, info.nqn, sizeof(subsystem->nqn));
    TAILQ_INIT(&subsystem->trackers);
    TAILQ_FOREACH(other, &topology->subsystems, entry) {
        if (strverscmp(other->nqn, subsystem->nqn) > 0) {
            TAILQ_INSERT_BEFORE(other, subsystem, entry);
            return subsystem;
        }
    }
    TAILQ_INSERT_TAIL(&topology->subsystems, subsystem, entry);
    return subsystem;
}

static void free_if_unused(struct subsystem *subsystem)
{
    if (subsystem->record_count || !TAILQ_EMPTY(&subsystem->trackers))
        return;
    TAILQ_REMOVE(&subsystem->topology->subsystems, subsystem, entry);
    free(subsystem->records);
    free(subsystem);
}

void subsystem_join(struct tracker *tracker)
{
    char key[SUBSYSTEM_KEY_SIZE] = "";
    struct subsystem *subsystem;

    make_key(tracker, key);
    if (tracker->subsystem && strcmp(tracker->subsystem->key, key) == 0)
        return;
    subsystem_leave(tracker);
    TAILQ_FOREACH(subsystem, &tracker->topology->subsystems, entry) {
        if (strcmp(subsystem->key, key) == 0)
            break;
    }
    tracker->subsystem = subsystem ? subsystem : create(tracker, key);
    TAILQ_INSERT_TAIL(&tracker->subsystem->trackers, tracker, sibling);
}

void subsystem_leave(struct tracker *tracker)
{
    struct subsystem *subsystem = tracker->subsystem;

    if (!subsystem)
        return;
    while (tracker->path_count)
        path_drop(tracker->paths[tracker->path_count - 1], false);
    TAILQ_REMOVE(&subsystem->trackers, tracker, sibling);
    tracker->subsystem = NULL;
    subsystem_publish(subsystem);
    free_if_unused(subsystem);
}

static size_t count_below(const struct subsystem *subsystem, uint32_t nsid)
{
    size_t first = 0;

    for (size_t span = subsystem->record_count; span; span /= 2) {
        if (subsystem->records[first + span / 2]->ns.nsid < nsid)
            first += span-- / 2 + 1;
    }
    return first;
}

struct record **subsystem_find(const struct subsystem *subsystem, uint32_t nsid, size_t *count)
{
    size_t first = count_below(subsystem, nsid);

    *count = count_below(subsystem, nsid + 1) - first;
    return *count ? &subsystem->records[first] : NULL;
}

void subsystem_insert(struct subsystem *subsystem, struct record *record)
{
    size_t at = count_below(subsystem, record->ns.nsid + 1);

    if (subsystem->record_count == subsystem->record_capacity) {
        subsystem->record_capacity = MAX(subsystem->record_capacity * 2, 8);
        subsystem->records =
            xreallocarray(subsystem->records, subsystem->record_capacity, sizeof(struct record *));
    }
    memmove(&subsystem->records[at + 1], &subsystem->records[at],
            (subsystem->record_count++ - at) * sizeof(struct record *));
    subsystem->records[at] = record;
    record->subsystem = subsystem;
}

void subsystem_remove(struct record *record)
{
    struct subsystem *subsystem = record->subsystem;
    size_t at = count_below(subsystem, record->ns.nsid);

    while (subsystem->records[at] != record)
        at++;
    memmove(&subsystem->records[at], &subsystem->records[at + 1],
            (--subsystem->record_count - at) * sizeof(struct record *));
    record->subsystem = NULL;
    free_if_unused(subsystem);
}

static void list_namespaces(struct topology *topology)
{
    const struct subsystem *subsystem;

    TAILQ_INIT(&topology->namespaces);
    TAILQ_FOREACH(subsystem, &topology->subsystems, entry) {
        for (size_t i = 0; i < subsystem->record_count; i++) {
            if (subsystem->records[i]->listed)
                TAILQ_INSERT_TAIL(&topology->namespaces, &subsystem->records[i]->ns, entry);
        }
    }
}

bool subsystem_publish(struct subsystem *subsystem)
{
    size_t kept = 0;
    bool changed = false;
    bool relist = false;

    for (size_t i = 0; i < subsystem->record_count; i++) {
        struct record *record = subsystem->records[i];

        changed |= record_update(record);
        relist |= record->listed == TAILQ_EMPTY(&record->paths);
        record->listed = !TAILQ_EMPTY(&record->paths);
        if (!record->listed && !record->references)
            free(record);
        else if (record->ns.state == NAMESPACE_GONE)
            record->subsystem = NULL;
        else
            subsystem->records[kept++] = record;
    }
    subsystem->record_count = kept;
    if (relist)
        list_namespaces(subsystem->topology);
    return changed;
}

void subsystem_advance(struct subsystem *subsystem, bool writes_lost)
{
    for (size_t i = 0; subsystem && i < subsystem->record_count; i++) {
        subsystem->records[i]->ns.epoch += writes_lost;
        subsystem->records[i]->ns.reach_version++;
    }
}
