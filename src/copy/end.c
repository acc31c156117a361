#include "endpoint.h"
#include "reachd/base/block_device.h"

#include <stdlib.h>

struct opening {
    struct endpoint *end;
    end_callback *done;
    void *context;
    struct error error;
    struct work work;
    struct deferred deferred;
    struct namespace_window window;
    struct confirmation freshened;
};

static void forget_names(struct endpoint *end)
{
    free((char *)end->public.name);
    free((char *)end->public.identity);
    free((char *)end->public.fingerprint);
    free((char *)end->public.device);
    end->public = (struct end){0};
}

static void endpoint_free(struct endpoint *end)
{
    if (end->volume)
        volume_put(end->volume);
    forget_names(end);
    free(end);
}

static void finish_opening(struct opening *opening)
{
    if (opening->error.code) {
        endpoint_free(opening->end);
        opening->done(opening->context, NULL, &opening->error);
    } else {
        opening->done(opening->context, &opening->end->public, NULL);
    }
    free(opening);
}

static void namespace_opened(struct deferred *deferred)
{
    finish_opening(container_of(deferred, struct opening, deferred));
}

static void take_window(struct opening *opening)
{
    namespace_end_init(opening->end, &opening->window);
    opening->end->volume = volume_get(opening->end->engine, &opening->end->public);
}

/* Without an answer the last known format stands; the copy checks it before it writes. */
static void namespace_freshened(struct confirmation *confirmation, int status)
{
    struct opening *opening = container_of(confirmation, struct opening, freshened);

    (void)status;
    take_window(opening);
    finish_opening(opening);
}

static void inspect_descriptor(struct work *work)
{
    struct opening *opening = container_of(work, struct opening, work);

    if (file_end_inspect(opening->end, &opening->error) < 0)
        file_end_close(opening->end);
}

/* Rules and conflicts must see an NVMe device as its namespace, however it was named. */
static void adopt_namespace(struct endpoint *end)
{
    struct namespace_window window;
    struct error ignored;
    dev_t device = end->public.number;

    if (!device || topology_resolve_device(end->engine->topology, device, &window, &ignored) < 0)
        return;
    forget_names(end);
    namespace_end_init(end, &window);
}

static void close_descriptor(struct work *work)
{
    file_end_close(container_of(work, struct opening, work)->end);
}

static void descriptor_closed(struct work *work)
{
    finish_opening(container_of(work, struct opening, work));
}

/* It may be one that TCP leads to as well, and its rules and conflicts would be missed. */
static void refuse_unknown_namespace(struct opening *opening)
{
    error_format(&opening->error, ENOENT,
                 "%s is an NVMe device that the daemon does not reach through the kernel; name the "
                 "namespace by its wwid",
                 opening->end->public.name);
    opening->work = (struct work){.run = close_descriptor, .done = descriptor_closed};
    loop_offload(opening->end->engine->loop, &opening->work);
}

static void descriptor_inspected(struct work *work)
{
    struct opening *opening = container_of(work, struct opening, work);
    struct endpoint *end = opening->end;

    if (!opening->error.code) {
        adopt_namespace(end);
        end->volume = volume_get(end->engine, &end->public);
    }
    if (!opening->error.code && end->public.kind == END_DEVICE && disk_is_nvme(end->public.number))
        refuse_unknown_namespace(opening);
    else
        finish_opening(opening);
}

void end_open(struct engine *engine, const struct end_request *request, end_callback *done,
              void *context)
{
    struct endpoint *end = xcalloc(1, sizeof(*end));
    struct opening *opening = xcalloc(1, sizeof(*opening));

    *end = (struct endpoint){.engine = engine,
                             .destination = request->destination,
                             .blank_from = UINT64_MAX,
                             .fd = -1,
                             .direct_fd = -1};
    *opening = (struct opening){.end = end, .done = done, .context = context};
    if (request->window.ns) {
        opening->window = request->window;
        opening->freshened.done = namespace_freshened;
        if (namespace_freshen(request->window.ns, &opening->freshened))
            return;
        take_window(opening);
        opening->deferred.run = namespace_opened;
        loop_defer(engine->loop, &opening->deferred);
        return;
    }
    end->fd = request->fd;
    end->public.name = xstrdup(request->name);
    opening->work = (struct work){.run = inspect_descriptor, .done = descriptor_inspected};
    loop_offload(engine->loop, &opening->work);
}

/* An end's own chore lives only while it runs, since thousands of ends may be waiting in jobs. */
struct end_chore {
    struct chore chore;
    struct confirmation freshened;
    end_callback *claimed;
    void (*closed)(void *context);
    void *context;
};

static struct end_chore *chore_new(struct end *end, const struct end_chore *template)
{
    struct end_chore *own = xcalloc(1, sizeof(*own));

    *own = *template;
    own->chore.end = endpoint_of(end);
    return own;
}

static void claim_finished(struct chore *chore)
{
    struct end_chore *own = container_of(chore, struct end_chore, chore);

    if (chore->error.code)
        own->claimed(own->context, NULL, &chore->error);
    else
        own->claimed(own->context, &chore->end->public, NULL);
    free(own);
}

void end_claim(struct end *end, bool allow_mounted, end_callback *done, void *context)
{
    struct end_chore *own =
        chore_new(end, &(struct end_chore){
                           .chore = {.kind = CHORE_CLAIM, .done = claim_finished},
                           .claimed = done,
                           .context = context,
                       });

    endpoint_of(end)->allow_mounted = allow_mounted;
    volume_add_chore(endpoint_of(end)->volume, &own->chore);
}

static void release_finished(struct chore *chore)
{
    struct end_chore *own = container_of(chore, struct end_chore, chore);

    endpoint_free(chore->end);
    if (own->closed)
        own->closed(own->context);
    free(own);
}

static void start_release(struct confirmation *confirmation, int status)
{
    struct chore *chore = &container_of(confirmation, struct end_chore, freshened)->chore;

    (void)status;
    /* With no path, Linux would keep its read of the table waiting, and us with it. */
    chore->reread_table = chore->end->table_written && endpoint_is_ready(chore->end);
    volume_add_chore(chore->end->volume, chore);
}

void end_close(struct end *end, void (*closed)(void *context), void *context)
{
    struct endpoint *self = endpoint_of(end);
    struct end_chore *own =
        chore_new(end, &(struct end_chore){
                           .chore = {.kind = CHORE_RELEASE, .done = release_finished},
                           .freshened.done = start_release,
                           .closed = closed,
                           .context = context,
                       });
    /* A controller that is only being read will soon have a path again. */
    bool doubtful = self->table_written && !endpoint_is_ready(self);

    if (!doubtful || !namespace_freshen(end->ns, &own->freshened))
        start_release(&own->freshened, 0);
}
