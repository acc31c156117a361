#include "storage.h"

#include "descriptor.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static void run_call(struct storage_call *call)
{
    struct end *end = call->end;
    const struct end_ops *ops = end->ops;

    if (call->kind == STORAGE_RELEASE) {
        if (ops->release)
            ops->release(end, call);
        descriptor_close(end);
        return;
    }
    if (ops->claim && ops->claim(end, &call->error) < 0)
        return;
    if (ops->prepare && call->kind == STORAGE_PREPARE)
        ops->prepare(end, call);
}

static void run_calls(struct work *work)
{
    struct storage *storage = container_of(work, struct storage, work);
    struct storage_call *call;
    bool has_found = false;

    TAILQ_FOREACH(call, &storage->running_calls, entry) {
        /* An end that was only looked at has nothing to do with the disks. */
        if (!has_found && (call->kind != STORAGE_RELEASE || call->end->claim)) {
            disks_find(&storage->query, &storage->disks);
            has_found = true;
        }
        run_call(call);
    }
}

static void finish_calls(struct work *work)
{
    struct storage *storage = container_of(work, struct storage, work);

    storage->users++; /* the last call may release the last end */
    for (struct storage_call *call; (call = TAILQ_FIRST(&storage->running_calls));) {
        TAILQ_REMOVE(&storage->running_calls, call, entry);
        call->done(call);
    }
    if (!TAILQ_EMPTY(&storage->waiting_calls))
        loop_defer(storage->engine->loop, &storage->next_calls);
    storage_put(storage);
}

static void start_calls(struct deferred *deferred)
{
    struct storage *storage = container_of(deferred, struct storage, next_calls);

    if (!TAILQ_EMPTY(&storage->running_calls) || TAILQ_EMPTY(&storage->waiting_calls))
        return;

    /* The helper thread must not look at the topology, so it gets a copy of what it needs. */
    const struct end *end = TAILQ_FIRST(&storage->waiting_calls)->end;
    storage->query = (struct disk_query){0};
    if (end->ops->name_disks)
        end->ops->name_disks(end, &storage->query);
    TAILQ_CONCAT(&storage->running_calls, &storage->waiting_calls, entry);
    loop_offload(storage->engine->loop, &storage->work);
}

void storage_queue_call(struct storage *storage, struct storage_call *call)
{
    call->error.code = 0;
    call->blank_from = UINT64_MAX;
    TAILQ_INSERT_TAIL(&storage->waiting_calls, call, entry);
    loop_defer(storage->engine->loop, &storage->next_calls);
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
    storage->next_calls.run = start_calls;
    storage->work = (struct work){.run = run_calls, .done = finish_calls};
    TAILQ_INIT(&storage->waiting_calls);
    TAILQ_INIT(&storage->running_calls);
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
    loop_cancel_deferred(storage->engine->loop, &storage->next_calls);
    if (storage->shared)
        storage->free_shared(storage->shared);
    if (storage->ns)
        namespace_unref(storage->ns);
    disks_free(&storage->disks);
    free(storage->identity);
    free(storage);
}
