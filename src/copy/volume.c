#include "volume.h"

#include "endpoint.h"

#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void run_chore(struct chore *chore, struct disks *disks)
{
    struct endpoint *end = chore->end;
    struct claim *claim = &end->volume->claim;
    struct disk_part part = {end->public.name, end->partition};

    if (chore->kind == CHORE_RELEASE) {
        if (end->written)
            disks_drop_caches(disks);
        if (chore->reread_table)
            claim_reread_tables(claim, disks);
        if (end->claimed)
            claim_release(claim);
        file_end_close(end);
        return;
    }

    int result = 0;
    if (disks->shortage)
        result = error_set(&chore->error, EIO, "cannot tell whether %s is in use: %s", part.name,
                           strerror(disks->shortage));
    else if (end->destination)
        result = claim_take(claim, disks, part, &end->claimed, &chore->error);
    else if (!end->allow_mounted)
        result = claim_check_quiet(claim, disks, part, &chore->error);
    if (result < 0 || chore->kind == CHORE_CLAIM)
        return;
    if (end->public.kind != END_FILE)
        disks_write_back(disks, &chore->error);
    else if (end->destination)
        file_end_prepare(end, chore->size, &chore->blank_from, &chore->error);
}

static void run_chores(struct work *work)
{
    struct volume *volume = container_of(work, struct volume, work);
    struct chore *chore;

    disks_find(&volume->query, &volume->disks);
    TAILQ_FOREACH(chore, &volume->running_chores, entry)
        run_chore(chore, &volume->disks);
}

static void finish_chores(struct work *work)
{
    struct volume *volume = container_of(work, struct volume, work);

    volume->users++; /* the last chore may release the last end */
    for (struct chore *chore; (chore = TAILQ_FIRST(&volume->running_chores));) {
        TAILQ_REMOVE(&volume->running_chores, chore, entry);
        chore->done(chore);
    }
    if (!TAILQ_EMPTY(&volume->waiting_chores))
        loop_defer(volume->engine->loop, &volume->next_chores);
    volume_put(volume);
}

/* The helper thread must not look at the topology, so it gets a copy of what it needs. */
static void describe_disks(struct volume *volume, const struct endpoint *end)
{
    struct disk_query *query = &volume->query;
    const struct port *port;

    *query = (struct disk_query){0};
    if (end->public.disk)
        query->devices[query->device_count++] = end->public.disk;
    if (!volume->ns || volume->ns->state == NAMESPACE_GONE)
        return;
    snprintf(query->wwid, sizeof(query->wwid), "%s", volume->ns->wwid);
    TAILQ_FOREACH(port, &volume->ns->ports, entry) {
        if (port->block_device && query->device_count < ARRAY_SIZE(query->devices))
            query->devices[query->device_count++] = port->block_device;
    }
}

static void start_chores(struct deferred *deferred)
{
    struct volume *volume = container_of(deferred, struct volume, next_chores);

    if (!TAILQ_EMPTY(&volume->running_chores) || TAILQ_EMPTY(&volume->waiting_chores))
        return;
    describe_disks(volume, TAILQ_FIRST(&volume->waiting_chores)->end);
    TAILQ_CONCAT(&volume->running_chores, &volume->waiting_chores, entry);
    loop_offload(volume->engine->loop, &volume->work);
}

void volume_add_chore(struct volume *volume, struct chore *chore)
{
    chore->error.code = 0;
    chore->blank_from = UINT64_MAX;
    TAILQ_INSERT_TAIL(&volume->waiting_chores, chore, entry);
    loop_defer(volume->engine->loop, &volume->next_chores);
}

/* A namespace that is gone and its successor may share an identity, and nothing else. */
static int compare_volumes(const void *left, const void *right)
{
    const struct volume *a = left, *b = right;

    if (a->ns != b->ns)
        return (uintptr_t)a->ns < (uintptr_t)b->ns ? -1 : 1;
    return strcmp(a->identity, b->identity);
}

static struct volume *volume_create(struct engine *engine, const struct end *end)
{
    struct volume *volume = xcalloc(1, sizeof(*volume));

    volume->identity = xstrdup(end->identity);
    volume->engine = engine;
    volume->ns = end->ns ? namespace_ref(end->ns) : NULL;
    volume->next_chores.run = start_chores;
    volume->work = (struct work){.run = run_chores, .done = finish_chores};
    TAILQ_INIT(&volume->waiting_chores);
    TAILQ_INIT(&volume->running_chores);
    batch_init(&volume->flushes, engine->loop, namespace_start_flush);
    batch_init(&volume->confirmations, engine->loop, namespace_start_confirmation);
    if (!tsearch(volume, &engine->volumes, compare_volumes))
        abort();
    return volume;
}

struct volume *volume_get(struct engine *engine, const struct end *end)
{
    struct volume key = {.identity = (char *)end->identity, .ns = end->ns};
    struct volume **found = tfind(&key, &engine->volumes, compare_volumes);
    struct volume *volume = found ? *found : volume_create(engine, end);

    volume->users++;
    return volume;
}

void volume_put(struct volume *volume)
{
    if (--volume->users > 0)
        return;
    tdelete(volume, &volume->engine->volumes, compare_volumes);
    loop_cancel_deferred(volume->engine->loop, &volume->next_chores);
    for (struct written_port *port; (port = SLIST_FIRST(&volume->written_ports));) {
        SLIST_REMOVE_HEAD(&volume->written_ports, entry);
        free(port);
    }
    if (volume->ns)
        namespace_unref(volume->ns);
    disks_free(&volume->disks);
    free(volume->identity);
    free(volume);
}
