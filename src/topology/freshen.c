/*
 * A Format NVM through one of Linux's controllers raises no notice on it, and no device event if
 * the size in bytes stays. So such a namespace is asked about before a new job takes its format.
 */
#include "model.h"

#include <errno.h>
#include <stdlib.h>

#define FRESH_SECONDS 0.1
#define PATIENCE_SECONDS 1.0

struct freshening {
    struct confirmation confirmation;
    struct record *record;
    struct confirmation *caller; /* NULL once it has been told to go on without the answer */
    ev_timer patience;
};

static void on_patience_over(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct freshening *freshening = container_of(timer, struct freshening, patience);
    struct confirmation *caller = freshening->caller;

    (void)ev, (void)events;
    freshening->caller = NULL;
    freshening->record->overdue++;
    caller->done(caller, -ETIMEDOUT);
}

static void on_confirmed(struct confirmation *confirmation, int status)
{
    struct freshening *freshening = container_of(confirmation, struct freshening, confirmation);

    ev_timer_stop(loop_ev(freshening->record->topology->loop), &freshening->patience);
    if (freshening->caller)
        freshening->caller->done(freshening->caller, status);
    else
        freshening->record->overdue--;
    free(freshening);
}

static bool is_worth_asking(const struct record *record)
{
    const struct port *port;

    if (record->overdue || monotonic_now() - record->confirmed_at < FRESH_SECONDS)
        return false;
    TAILQ_FOREACH(port, &record->ns.ports, entry) {
        if (port->usable && !tracker_of(port->controllers[0])->own)
            return true;
    }
    return false;
}

bool namespace_freshen(struct nvme_namespace *ns, struct confirmation *confirmation)
{
    struct record *record = record_of(ns);

    if (!is_worth_asking(record))
        return false;

    struct freshening *freshening = xcalloc(1, sizeof(*freshening));
    freshening->confirmation.done = on_confirmed;
    freshening->record = record;
    freshening->caller = confirmation;
    ev_timer_init(&freshening->patience, on_patience_over, PATIENCE_SECONDS, 0);
    ev_timer_start(loop_ev(record->topology->loop), &freshening->patience);
    namespace_confirm(ns, &freshening->confirmation);
    return true;
}
