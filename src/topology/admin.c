#include "admin.h"

#include "first_scan.h"
#include "reachd/base/util.h"
#include "reachd/nvme/status.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

#define MAX_RETRIES 3
#define FIRST_RETRY_SECONDS 0.01
#define BUFFER_ALIGNMENT 4096

struct admin_call {
    struct request request;
    struct admin *admin;
    struct admin_call **slot; /* NULL once cancelled, when `admin` may be gone too */
    admin_callback *done;
    void *context;
    unsigned retries;
    ev_timer pause;
    uint8_t space[];
};

static void submit(struct admin_call *call)
{
    struct channel *channel = call->admin->link->admin;

    channel->submit(channel, &call->request);
}

static void on_pause_over(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    submit(container_of(timer, struct admin_call, pause));
}

static void on_completed(struct request *request)
{
    struct admin_call *call = container_of(request, struct admin_call, request);

    if (call->slot && call->retries < MAX_RETRIES &&
        status_classify(request->status, false) == STATUS_CLASS_TRANSIENT) {
        ev_timer_set(&call->pause, FIRST_RETRY_SECONDS * (1U << call->retries++), 0);
        ev_timer_start(loop_ev(call->admin->loop), &call->pause);
        return;
    }
    if (call->slot) {
        *call->slot = NULL;
        if (call->admin->first_scan)
            first_scan_note_progress(call->admin->first_scan);
        call->done(call->context, &(struct admin_reply){request->status, request->result,
                                                        request->data, request->data_length});
    }
    free(call);
}

void admin_call_start(struct admin *admin, const struct admin_spec *spec, struct admin_call **slot)
{
    struct admin_call *call = xcalloc(1, sizeof(*call) + spec->length + BUFFER_ALIGNMENT);
    uint8_t *data = call->space + (-(uintptr_t)call->space % BUFFER_ALIGNMENT);

    assert(!*slot);
    if (spec->payload)
        memcpy(data, spec->payload, spec->length);
    call->request = (struct request){.command = spec->command,
                                     .data = spec->length ? data : NULL,
                                     .data_length = spec->length,
                                     .done = on_completed};
    call->admin = admin;
    call->slot = slot;
    call->done = spec->done;
    call->context = spec->context;
    ev_init(&call->pause, on_pause_over);
    *slot = call;
    submit(call);
}

void admin_call_cancel(struct admin_call **slot)
{
    struct admin_call *call = *slot;

    if (!call)
        return;
    *slot = NULL;
    call->slot = NULL;
    if (ev_is_active(&call->pause) || ev_is_pending(&call->pause)) {
        ev_timer_stop(loop_ev(call->admin->loop), &call->pause);
        free(call);
    }
}
