/* Opening, claiming and closing an end of any kind. */
#include "descriptor.h"
#include "device/device.h"
#include "export/export.h"
#include "file/file.h"
#include "identity.h"
#include "namespace/namespace.h"
#include "stream/stream.h"
#include "volume/volume.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A descriptor becomes an end of the first kind that matches it. */
static const struct end_ops *const kinds[] = {&namespace_ops, &volume_ops, &device_ops,
                                              &file_ops,      &export_ops, &stream_ops};

struct opening {
    struct engine *engine;
    struct end_request request; /* with a copy of the name */
    struct end *end;
    struct stack stack; /* beneath a descriptor */
    end_callback *done;
    void *context;
    struct error error;
    struct work work;
    struct deferred deferred;
    struct confirmation freshened;
};

static void finish_opening(struct opening *opening)
{
    if (opening->error.code) {
        opening->done(opening->context, NULL, &opening->error);
    } else {
        end_set_footprint(opening->end, &opening->stack);
        opening->done(opening->context, opening->end, NULL);
    }
    stack_free(&opening->stack);
    free((char *)opening->request.name);
    free(opening);
}

static void namespace_opened(struct deferred *deferred)
{
    finish_opening(container_of(deferred, struct opening, deferred));
}

/* Without an answer the last known format stands; the copy checks it before it writes. */
static void namespace_freshened(struct confirmation *confirmation, int status)
{
    struct opening *opening = container_of(confirmation, struct opening, freshened);
    const struct end_request *request = &opening->request;

    (void)status;
    opening->end = namespace_end_create(opening->engine, &request->window, request->destination);
    opening->end->warnings = request->warnings;
    opening->deferred.run = namespace_opened;
    loop_defer(opening->engine->loop, &opening->deferred);
}

static void open_descriptor(struct work *work)
{
    struct opening *opening = container_of(work, struct opening, work);
    const struct end_request *request = &opening->request;
    struct stat status;
    bool known = fstat(request->fd, &status) == 0;

    for (size_t i = 0; known && i < ARRAY_SIZE(kinds); i++) {
        if (!kinds[i]->matches(request, &status))
            continue;
        opening->end = end_create(opening->engine, kinds[i], request->destination);
        opening->end->name = xstrdup(request->name);
        opening->end->fd = request->fd;
        opening->end->shortcut = request->shortcut;
        opening->end->warnings = request->warnings;
        if (kinds[i]->open(opening->end, &status, &opening->error) == 0)
            stack_add_descriptor(&opening->stack, opening->end->fd);
        return;
    }
    if (known)
        error_format(&opening->error, ENOTSUP, "%s is neither a regular file nor a block device",
                     request->name);
    else
        error_format(&opening->error, EIO, "cannot inspect %s: %s", request->name, strerror(errno));
    close(request->fd);
}

static void close_refused(struct work *work)
{
    descriptor_close(container_of(work, struct opening, work)->end);
}

static void refused_closed(struct work *work)
{
    struct opening *opening = container_of(work, struct opening, work);

    end_free(opening->end);
    finish_opening(opening);
}

static void descriptor_opened(struct work *work)
{
    struct opening *opening = container_of(work, struct opening, work);
    struct end *end = opening->end;

    if (!opening->error.code && end->ops->attach)
        end->ops->attach(end, &opening->error);
    if (end && opening->error.code) {
        *work = (struct work){.run = close_refused, .done = refused_closed};
        loop_offload(opening->engine->loop, work);
        return;
    }
    if (end)
        end->storage = storage_get(end);
    finish_opening(opening);
}

void end_open(struct engine *engine, const struct end_request *request, end_callback *done,
              void *context)
{
    struct opening *opening = xcalloc(1, sizeof(*opening));

    *opening = (struct opening){.engine = engine,
                                .request = *request,
                                .stack.enters_file_systems = true,
                                .done = done,
                                .context = context,
                                .work = {.run = open_descriptor, .done = descriptor_opened},
                                .freshened.done = namespace_freshened};
    opening->request.name = request->window.ns ? NULL : xstrdup(request->name);
    if (!request->window.ns)
        loop_offload(engine->loop, &opening->work);
    else if (!namespace_freshen(request->window.ns, &opening->freshened))
        namespace_freshened(&opening->freshened, 0);
}

/* An end's own call lives only while it runs, since thousands of ends may be waiting in jobs. */
struct end_call {
    struct storage_call call;
    struct confirmation freshened;
    end_callback *claimed;
    void (*closed)(void *context);
    void *context;
};

static struct end_call *call_new(struct end *end, const struct end_call *template)
{
    struct end_call *own = xcalloc(1, sizeof(*own));

    *own = *template;
    own->call.end = end;
    return own;
}

static void claim_finished(struct storage_call *call)
{
    struct end_call *own = container_of(call, struct end_call, call);

    if (call->error.code)
        own->claimed(own->context, NULL, &call->error);
    else
        own->claimed(own->context, call->end, NULL);
    free(own);
}

void end_claim(struct end *end, bool allow_mounted, end_callback *done, void *context)
{
    struct end_call *own =
        call_new(end, &(struct end_call){
                          .call = {.kind = STORAGE_CLAIM, .done = claim_finished},
                          .claimed = done,
                          .context = context,
                      });

    end->allow_mounted = allow_mounted;
    storage_queue_call(end->storage, &own->call);
}

static void release_finished(struct storage_call *call)
{
    struct end_call *own = container_of(call, struct end_call, call);

    end_free(call->end);
    if (own->closed)
        own->closed(own->context);
    free(own);
}

static void start_release(struct confirmation *confirmation, int status)
{
    struct storage_call *call = &container_of(confirmation, struct end_call, freshened)->call;

    (void)status;
    /* With no path, Linux would keep its read of the table waiting, and us with it. */
    call->reread_table = call->end->table_written && end_is_ready(call->end);
    storage_queue_call(call->end->storage, call);
}

void end_close(struct end *end, void (*closed)(void *context), void *context)
{
    struct end_call *own =
        call_new(end, &(struct end_call){
                          .call = {.kind = STORAGE_RELEASE, .done = release_finished},
                          .freshened.done = start_release,
                          .closed = closed,
                          .context = context,
                      });
    /* A controller that is only being read will soon have a path again. */
    bool doubtful = end->ns && end->table_written && !end_is_ready(end);

    if (end->ops->settle)
        end->ops->settle(end, &own->freshened);
    else if (!doubtful || !namespace_freshen(end->ns, &own->freshened))
        start_release(&own->freshened, 0);
}
