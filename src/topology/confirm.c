#include "confirm.h"

#include "changes.h"
#include "namespace.h"
#include "probe.h"

#include <errno.h>
#include <stdlib.h>

enum check_state {
    CHECK_GATHERING, /* confirmations of the same turn of the loop still join it */
    CHECK_PROBING,   /* it identifies the namespace by itself, which is enough if nothing changed */
    CHECK_SCANNING,  /* it waits for the tracker to scan the controller */
    CHECK_FAILED,    /* it no longer has a tracker */
};

/* One look at a namespace, on behalf of any number of confirmations. */
struct check {
    struct common *common;
    struct nvme_namespace *ns;
    enum check_state state;
    struct tracker *tracker;
    struct tracker_watch watch;
    struct probe probe;
    int status;
    struct deferred next;
    TAILQ_HEAD(, confirmation) confirmations;
};

/* Has the check end from the loop. One that fails lets go of its tracker at once. */
static void conclude(struct check *check, int status)
{
    check->status = status;
    if (status && check->tracker) {
        tracker_remove_watch(&check->watch);
        probe_cancel(&check->probe);
        check->tracker = NULL;
    }
    if (status)
        check->state = CHECK_FAILED;
    loop_defer(check->common->loop, &check->next);
}

static const struct path *path_of(const struct check *check)
{
    return namespace_path(check->ns, &tracker_controller(check->tracker)->shown);
}

static void on_woken(struct tracker_watch *watch, int status)
{
    struct check *check = container_of(watch, struct check, watch);
    const struct path *path = path_of(check);

    if (!status)
        status = path ? path->failure : -ENOTCONN;
    conclude(check, status);
}

static void wait_for_scan(struct check *check)
{
    check->state = CHECK_SCANNING;
    tracker_await_scan(check->tracker, &check->watch, check->ns);
}

static void on_probed(struct probe *probe, int status)
{
    struct check *check = container_of(probe, struct check, probe);
    const struct path *path = path_of(check);

    if (status && status != -ENOENT) {
        conclude(check, status);
    } else if (path && !status && namespace_info_equal(&path->info, &probe->info)) {
        conclude(check, 0);
    } else {
        wait_for_scan(check);
        tracker_mark_subsystem_stale(check->tracker);
        changes_announce(check->common->changes);
    }
}

/* The controller of the best port, or else any that is up. */
static struct tracker *choose_tracker(const struct nvme_namespace *ns)
{
    const struct port *best = TAILQ_FIRST(&ns->ports);
    const struct path *path;

    if (best && best->usable)
        return tracker_of(best->controllers[0]);
    TAILQ_FOREACH(path, namespace_paths(ns), entry) {
        if (tracker_state_is_up(path->controller->state))
            return tracker_of(&path->controller->shown);
    }
    return NULL;
}

static void begin(struct check *check)
{
    namespace_checks(check->ns)->gathering = NULL;
    check->tracker = choose_tracker(check->ns);
    if (!check->tracker) {
        conclude(check, -ENOTCONN);
        return;
    }
    tracker_add_watch(check->tracker, &check->watch);
    if (tracker_controller(check->tracker)->state == TRACKER_READY) {
        check->state = CHECK_PROBING;
        probe_start(&check->probe, tracker_admin(check->tracker), check->ns->nsid);
    } else {
        wait_for_scan(check);
    }
}

static void end(struct check *check)
{
    struct nvme_namespace *ns = check->ns;
    struct confirmation *confirmation;

    /* These events may fail the check, which asks for this function again. */
    if (check->state != CHECK_FAILED)
        trackers_drain_events(check->common, ns);
    loop_cancel_deferred(check->common->loop, &check->next);
    if (check->state == CHECK_PROBING &&
        tracker_controller(check->tracker)->state == TRACKER_STALE) {
        wait_for_scan(check);
        return;
    }
    if (check->state != CHECK_FAILED) {
        tracker_remove_watch(&check->watch);
        namespace_checks(ns)->confirmed_at = monotonic_now();
    }
    check->common->pending_checks--;
    while ((confirmation = TAILQ_FIRST(&check->confirmations))) {
        TAILQ_REMOVE(&check->confirmations, confirmation, entry);
        confirmation->done(confirmation, ns->state == NAMESPACE_GONE ? 0 : check->status);
    }
    namespace_unref(ns);
    free(check);
}

static void advance(struct deferred *deferred)
{
    struct check *check = container_of(deferred, struct check, next);

    if (check->state == CHECK_GATHERING)
        begin(check);
    else
        end(check);
}

static struct check *check_new(struct nvme_namespace *ns)
{
    struct check *check = xcalloc(1, sizeof(*check));

    check->common = namespace_common(ns);
    check->ns = namespace_ref(ns);
    check->watch.woken = on_woken;
    check->probe.done = on_probed;
    check->next.run = advance;
    TAILQ_INIT(&check->confirmations);
    check->common->pending_checks++;
    return check;
}

void confirm_by_scan(struct nvme_namespace *ns, struct tracker *tracker,
                     struct confirmation *confirmation)
{
    struct check *check = check_new(ns);

    check->tracker = tracker;
    TAILQ_INSERT_TAIL(&check->confirmations, confirmation, entry);
    tracker_add_watch(tracker, &check->watch);
    wait_for_scan(check);
}

void namespace_confirm(struct nvme_namespace *ns, struct confirmation *confirmation)
{
    struct namespace_checks *checks = namespace_checks(ns);

    if (!checks->gathering) {
        checks->gathering = check_new(ns);
        loop_defer(namespace_common(ns)->loop, &checks->gathering->next);
    }
    TAILQ_INSERT_TAIL(&checks->gathering->confirmations, confirmation, entry);
}
