#include "registry.h"

#include "reachd/base/util.h"

#include <search.h>
#include <stdlib.h>

/* Guards the trees and the counts of references. Nothing that blocks is done under it. */
static pthread_mutex_t trees_mutex = PTHREAD_MUTEX_INITIALIZER;

static int compare_entries(const void *left, const void *right)
{
    const struct registry_entry *a = left, *b = right;

    return COMPARE(a->store.device, b->store.device) ?: COMPARE(a->store.inode, b->store.inode);
}

static struct registry_entry *add_entry(struct registry *registry, struct store store)
{
    struct registry_entry *entry = xcalloc(1, registry->entry_size);

    entry->store = store;
    pthread_mutex_init(&entry->mutex, NULL);
    if (!tsearch(entry, &registry->tree, compare_entries))
        abort();
    return entry;
}

void *registry_enter(struct registry *registry, struct store store)
{
    struct registry_entry key = {.store = store};

    pthread_mutex_lock(&trees_mutex);

    struct registry_entry **found = tfind(&key, &registry->tree, compare_entries);
    struct registry_entry *entry = found ? *found : add_entry(registry, store);
    entry->references++;
    pthread_mutex_unlock(&trees_mutex);
    registry_lock(entry);
    return entry;
}

void registry_lock(struct registry_entry *entry)
{
    pthread_mutex_lock(&entry->mutex);
}

void registry_unlock(struct registry_entry *entry)
{
    pthread_mutex_unlock(&entry->mutex);
}

void registry_leave(struct registry *registry, struct registry_entry *entry)
{
    registry_unlock(entry);
    pthread_mutex_lock(&trees_mutex);
    if (--entry->references == 0) {
        tdelete(entry, &registry->tree, compare_entries);
        pthread_mutex_destroy(&entry->mutex);
        free(entry);
    }
    pthread_mutex_unlock(&trees_mutex);
}
