/*
 * One entry for each store, shared by all threads. Linux's locks would set our own jobs against
 * each other, so the process takes each lock once and counts its users in such an entry.
 */
#pragma once

#include "store.h"

#include <pthread.h>

/* The first member of an entry. The members after it are zero at first, and `mutex` guards them. */
struct registry_entry {
    struct store store;
    size_t references;
    pthread_mutex_t mutex;
};

struct registry {
    size_t entry_size;
    void *tree;
};

/* The store's entry, locked, with one more reference. Waits only for users of the same store. */
void *registry_enter(struct registry *registry, struct store store);
/* Locks an entry to which the caller has a reference. */
void registry_lock(struct registry_entry *entry);
/* Unlocks it, and keeps the reference. */
void registry_unlock(struct registry_entry *entry);
/* Unlocks it, and drops the reference. The entry is freed with its last one. */
void registry_leave(struct registry *registry, struct registry_entry *entry);
