/* Opens and closes the transports, gives each of their links a tracker, and times the polls. */
#include "catalog.h"
#include "changes.h"
#include "first_scan.h"
#include "reachd/base/log.h"
#include "tracker.h"

#include <stdlib.h>
#include <string.h>

/* The first scan ends without the controllers that are silent, or slow, for this long. */
#define SILENCE_SECONDS 3.0
#define FIRST_SCAN_SECONDS 15.0

struct topology {
    struct common common;
    struct link_listener listener;
    struct transport **transports;
    size_t transport_count;
    ev_timer poll;
    void (*scanned)(void *context);
    void (*closed)(void *context); /* set once it is closing */
    void *context;
    struct deferred finish_closing;
};

static struct topology *topology_of(struct link_listener *listener)
{
    return container_of(listener, struct topology, listener);
}

static void on_link_added(struct link_listener *listener, struct link *link)
{
    if (!topology_of(listener)->closed)
        tracker_add(&topology_of(listener)->common, link);
}

static void on_link_event(struct link_listener *listener, struct link *link, enum link_event event,
                          uint32_t notice)
{
    (void)listener;
    if (link->owner)
        tracker_handle(link->owner, event, notice);
}

static void on_transport_scanned(struct link_listener *listener)
{
    first_scan_release(topology_of(listener)->common.first_scan);
}

static void on_first_scan_ended(void *context)
{
    struct topology *topology = context;
    const struct controller *controller;

    TAILQ_FOREACH(controller, &topology->common.controllers, entry) {
        if (controller->ready)
            log_info("%s is ready; learns of changes: %s", controller->name, controller->updates);
        else
            log_warning("%s is not ready: %s", controller->name, controller->problem);
    }
    changes_set_mode(topology->common.changes, CHANGES_RUNNING);
    topology->scanned(topology->context);
}

static void finish_closing(struct deferred *deferred)
{
    struct topology *topology = container_of(deferred, struct topology, finish_closing);
    void (*closed)(void *context) = topology->closed;
    void *context = topology->context;

    if (topology->common.pending_checks)
        loop_defer(topology->common.loop, deferred);
    if (topology->common.pending_checks || topology->transport_count)
        return;
    free(topology->common.first_scan);
    free(topology->common.catalog);
    free(topology->common.changes);
    free(topology->transports);
    free(topology);
    closed(context);
}

static void on_poll(struct ev_loop *ev, ev_timer *timer, int events)
{
    const struct controller *controller;

    (void)ev, (void)events;
    TAILQ_FOREACH(controller, &container_of(timer, struct topology, poll)->common.controllers,
                  entry) {
        struct tracker *tracker = tracker_of(controller);

        if (controller_is_polled(tracker_controller(tracker)))
            tracker_poll(tracker);
    }
}

static void on_transport_closed(void *context)
{
    struct topology *topology = context;

    topology->transport_count--;
    loop_defer(topology->common.loop, &topology->finish_closing);
}

void topology_close(struct topology *topology, void (*closed)(void *context), void *context)
{
    struct controller *controller;

    topology->closed = closed;
    topology->context = context;
    changes_set_mode(topology->common.changes, CHANGES_CLOSING);
    first_scan_stop(topology->common.first_scan);
    ev_timer_stop(loop_ev(topology->common.loop), &topology->poll);
    while ((controller = TAILQ_FIRST(&topology->common.controllers)))
        tracker_handle(tracker_of(controller), LINK_REMOVED, 0);
    for (size_t i = topology->transport_count; i-- > 0;)
        topology->transports[i]->close(topology->transports[i], on_transport_closed, topology);
    loop_defer(topology->common.loop, &topology->finish_closing);
}

struct link_listener *topology_listener(struct topology *topology)
{
    return &topology->listener;
}

void topology_add_transport(struct topology *topology, struct transport *transport)
{
    topology->transports = xreallocarray(topology->transports, topology->transport_count + 1,
                                         sizeof(struct transport *));
    topology->transports[topology->transport_count++] = transport;
    first_scan_hold(topology->common.first_scan);
}

struct topology *topology_open(struct loop *loop, const struct topology_options *options,
                               void (*scanned)(void *context), void *context)
{
    struct topology *topology = xcalloc(1, sizeof(*topology));
    const struct first_scan_spec first_scan = {SILENCE_SECONDS, FIRST_SCAN_SECONDS,
                                               on_first_scan_ended, topology};

    *topology = (struct topology){
        .common = {.loop = loop,
                   .changes = changes_new(),
                   .catalog = catalog_new(&topology->common),
                   .first_scan = first_scan_start(loop, &first_scan),
                   .controllers = TAILQ_HEAD_INITIALIZER(topology->common.controllers),
                   .namespaces = TAILQ_HEAD_INITIALIZER(topology->common.namespaces),
                   .options = *options},
        .listener = {on_link_added, on_link_event, on_transport_scanned},
        .scanned = scanned,
        .context = context,
        .finish_closing.run = finish_closing,
    };
    ev_timer_init(&topology->poll, on_poll, 0, options->poll_interval);
    ev_timer_again(loop_ev(loop), &topology->poll);
    if (!options->no_kernel)
        topology_add_transport(topology, kernel_transport_open(loop, &topology->listener));
    return topology;
}

const struct controller_list *topology_controllers(const struct topology *topology)
{
    return &topology->common.controllers;
}

const struct namespace_list *topology_namespaces(const struct topology *topology)
{
    return &topology->common.namespaces;
}

const struct topology_totals *topology_totals(const struct topology *topology)
{
    return &topology->common.totals;
}

uint64_t topology_version(const struct topology *topology)
{
    return changes_version(topology->common.changes);
}

struct nvme_namespace *topology_find(struct topology *topology, const char *identity)
{
    return catalog_find(topology->common.catalog, identity);
}

void topology_subscribe(struct topology *topology, struct topology_subscription *subscription)
{
    changes_subscribe(topology->common.changes, subscription);
}

void topology_unsubscribe(struct topology *topology, struct topology_subscription *subscription)
{
    changes_unsubscribe(topology->common.changes, subscription);
}
