#include "storage.h"

#include "descriptor.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static void run_chore(struct chore *chore)
{
    struct end *end = chore->end;
    const struct end_ops *ops = end->ops;

    if (chore->kind == CHORE_RELEASE) {
        if (ops->release)
            ops->release(end, chore);
        descriptor_close(end);
        return;
    }
    if (ops->claim && ops->claim(end, &chore->error) < 0)
        return;
    if (ops->prepare && chore->kind == CHORE_PREPARE)
        ops->prepare(end, chore);
}

static void run_chores(struct work *work)
{
    struct storage *storage = container_of(work, struct storage, work);
    struct chore *chore;

    disks_find(&storage->query, &storage->disks);
    TAILQ_FOREACH(chore, &storage->running_chores, entry)
        run_chore(chore);
}

static void finish_chores(struct work *work)
{
    struct storage *storage = container_of(work, struct storage, work);

    storage->users++; /* the last chore may release the last end */
    for (struct chore *chore; (chore = TAILQ_FIRST(&storage->running_chores));) {
        TAILQ_REMOVE(&storage->running_chores, chore, entry);
        chore->done(chore);
    }
    if (!TAILQ_EMPTY(&storage->waiting_chores))
        loop_defer(storage->engine->loop, &storage->next_chores);
    storage_put(storage);
}

static void start_chores(struct deferred *deferred)
{
    struct storage *storage = container_of(deferred, struct storage, next_chores);

    if (!TAILQ_EMPTY(&storage->running_chores) || TAILQ_EMPTY(&storage->waiting_chores))
        return;

    /* The helper thread must not look at the topology, so it gets a copy of what it needs. */
    const struct end *end = TAILQ_FIRST(&storage->waiting_chores)->end;
    storage->query = (struct disk_query){0};
    if (end->ops->name_disks)
        end->ops->name_disks(end, &storage->query);
    TAILQ_CONCAT(&storage->running_chores, &storage->waiting_chores, entry);
    loop_offload(storage->engine->loop, &storage->work);
}

void storage_add_chore(struct storage *storage, struct chore *chore)
{
    chore->error.code = 0;
    chore->blank_from = UINT64_MAX;
    TAILQ_INSERT_TAIL(&storage->waiting_chores, chore, entry);
    loop_defer(storage->engine->loop, &storage->next_chores);
}

/* A namespace that is gone and its successor may share an identity, and nothing else. */
static int compare_storage(const void *left, const void *right)
{
    const struct storage *a = left, *b = right;

    if (a->ns != b->ns)
        return (uintptr_t)a->ns < (uintptr_t)b->ns ? -1 : 1;
    return strcmp(a->identity, b->identity);
}

static struct storage *storage_create(struct engine *engine, const struct end *end)
{
    struct storage *storage = xcalloc(1, sizeof(*storage));

    storage->identity = xstrdup(end->identity);
    storage->engine = engine;
    storage->ns = end->ns ? namespace_ref(end->ns) : NULL;
    storage->next_chores.run = start_chores;
    storage->work = (struct work){.run = run_chores, .done = finish_chores};
    TAILQ_INIT(&storage->waiting_chores);
    TAILQ_INIT(&storage->running_chores);
    if (!tsearch(storage, &engine->storage, compare_storage))
        abort();
    return storage;
}

struct storage *storage_get(const struct end *end)
{
    struct engine *engine = end->engine;
    struct storage key = {.identity = (char *)end->identity, .ns = end->ns};
    struct storage **found = tfind(&key, &engine->storage, compare_storage);
    struct storage *storage = found ? *found : storage_create(engine, end);

    storage->users++;
    return storage;
}

void storage_put(struct storage *storage)
{
    if (--storage->users > 0)
        return;
    tdelete(storage, &storage->engine->storage, compare_storage);
    loop_cancel_deferred(storage->engine->loop, &storage->next_chores);
    if (storage->shared)
        storage->free_shared(storage->shared);
    if (storage->ns)
        namespace_unref(storage->ns);
    disks_free(&storage->disks);
    free(storage->identity);
    free(storage);
}
