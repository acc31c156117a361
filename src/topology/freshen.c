/*
 * A Format NVM through one of Linux's controllers raises no notice on it, and no device event if
 * the size in bytes stays. So such a namespace is asked about before a new job takes its format.
 * A request also waits for a controller that is being read: judged meanwhile, it would find no
 * path and no reachability, and could be refused or fall under another rule.
 */
#include "confirm.h"
#include "namespace.h"

#include <errno.h>
#include <stdlib.h>

#define FRESH_SECONDS 0.1
#define PATIENCE_SECONDS 1.0

struct freshening {
    struct confirmation confirmation;
    struct nvme_namespace *ns;
    struct confirmation *caller; /* NULL once it has been told to go on without the answer */
    ev_timer patience;
};

static void on_patience_over(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct freshening *freshening = container_of(timer, struct freshening, patience);
    struct confirmation *caller = freshening->caller;

    (void)ev, (void)events;
    freshening->caller = NULL;
    namespace_checks(freshening->ns)->overdue++;
    caller->done(caller, -ETIMEDOUT);
}

/* One of its controllers that is up and has yet to be read, or NULL. */
static struct tracker *find_unread(const struct nvme_namespace *ns)
{
    const struct path *path;

    TAILQ_FOREACH(path, namespace_paths(ns), entry) {
        if (path->controller->state == TRACKER_STARTING || path->controller->state == TRACKER_STALE)
            return tracker_of(&path->controller->shown);
    }
    return NULL;
}

static void on_confirmed(struct confirmation *confirmation, int status)
{
    struct freshening *freshening = container_of(confirmation, struct freshening, confirmation);
    struct tracker *unread = find_unread(freshening->ns);

    /* Linux raises several events for one change, and each controller is read on its own. */
    if (unread && !status && freshening->caller) {
        confirm_by_scan(freshening->ns, unread, confirmation);
        return;
    }
    ev_timer_stop(loop_ev(namespace_common(freshening->ns)->loop), &freshening->patience);
    if (freshening->caller)
        freshening->caller->done(freshening->caller, status);
    else
        namespace_checks(freshening->ns)->overdue--;
    free(freshening);
}

static bool is_worth_asking(struct nvme_namespace *ns)
{
    const struct port *port;

    if (monotonic_now() - namespace_checks(ns)->confirmed_at < FRESH_SECONDS)
        return false;
    TAILQ_FOREACH(port, &ns->ports, entry) {
        if (port->usable && !link_is_own(port->controllers[0]->link))
            return true;
    }
    return false;
}

bool namespace_freshen(struct nvme_namespace *ns, struct confirmation *confirmation)
{
    struct tracker *unread = find_unread(ns);

    if (namespace_checks(ns)->overdue || (!unread && !is_worth_asking(ns)))
        return false;

    struct freshening *freshening = xcalloc(1, sizeof(*freshening));
    freshening->confirmation.done = on_confirmed;
    freshening->ns = ns;
    freshening->caller = confirmation;
    ev_timer_init(&freshening->patience, on_patience_over, PATIENCE_SECONDS, 0);
    ev_timer_start(loop_ev(namespace_common(ns)->loop), &freshening->patience);
    if (unread)
        confirm_by_scan(ns, unread, &freshening->confirmation);
    else
        namespace_confirm(ns, &freshening->confirmation);
    return true;
}
