/* Opens and closes the transports, and times the first scan and the polls. */
#include "reachd/base/log.h"
#include "refresh.h"

#include <stdlib.h>
#include <string.h>

/* The first scan ends without the controllers that are silent, or slow, for this long. */
#define SILENCE_SECONDS 3.0
#define FIRST_SCAN_SECONDS 15.0

static struct topology *topology_of(struct link_listener *listener)
{
    return container_of(listener, struct topology, listener);
}

static void on_link_added(struct link_listener *listener, struct link *link)
{
    if (!topology_of(listener)->closed)
        tracker_add(topology_of(listener), link);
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
    topology_of(listener)->transports_scanning--;
    topology_note_progress(topology_of(listener));
}

void topology_note_progress(struct topology *topology)
{
    if (!topology->scanned)
        return;
    topology->progress_at = monotonic_now();
    loop_defer(topology->loop, &topology->review);
}

static void end_first_scan(struct topology *topology)
{
    void (*scanned)(void *context) = topology->scanned;
    const struct controller *controller;

    TAILQ_FOREACH(controller, &topology->controllers, entry) {
        if (controller->ready)
            log_info("%s is ready; learns of changes: %s", controller->name, controller->updates);
        else
            log_warning("%s is not ready: %s", controller->name, controller->problem);
    }
    ev_timer_stop(loop_ev(topology->loop), &topology->patience);
    topology->scanned = NULL;
    scanned(topology->context);
}

static bool all_settled(const struct topology *topology)
{
    const struct controller *controller;

    TAILQ_FOREACH(controller, &topology->controllers, entry) {
        if (!tracker_of(controller)->settled)
            return false;
    }
    return true;
}

static void on_patience_over(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct topology *topology = container_of(timer, struct topology, patience);

    (void)events;
    timer->repeat =
        MIN(topology->progress_at + SILENCE_SECONDS, topology->began_at + FIRST_SCAN_SECONDS) -
        monotonic_now();
    if (timer->repeat > 0) {
        ev_timer_again(ev, timer);
        return;
    }
    end_first_scan(topology);
}

static void destroy(struct topology *topology)
{
    void (*closed)(void *context) = topology->closed;
    void *context = topology->context;

    free(topology->transports);
    free(topology);
    closed(context);
}

/* From the loop's first turn: before that no controller is asked, however long it takes. */
static void start_patience(struct topology *topology)
{
    ev_now_update(loop_ev(topology->loop));
    topology->began_at = topology->progress_at = monotonic_now();
    ev_timer_again(loop_ev(topology->loop), &topology->patience);
}

static void review(struct deferred *deferred)
{
    struct topology *topology = container_of(deferred, struct topology, review);

    if (topology->scanned && !ev_is_active(&topology->patience))
        start_patience(topology);
    if (topology->scanned && !topology->transports_scanning && all_settled(topology))
        end_first_scan(topology);
    else if (topology->closed && !TAILQ_EMPTY(&topology->checks))
        loop_defer(topology->loop, deferred);
    else if (topology->closed && !topology->transport_count)
        destroy(topology);
}

static void on_poll(struct ev_loop *ev, ev_timer *timer, int events)
{
    const struct controller *controller;

    (void)ev, (void)events;
    TAILQ_FOREACH(controller, &container_of(timer, struct topology, poll)->controllers, entry)
        refresh_poll(tracker_of(controller));
}

static void on_transport_closed(void *context)
{
    struct topology *topology = context;

    topology->transport_count--;
    loop_defer(topology->loop, &topology->review);
}

void topology_close(struct topology *topology, void (*closed)(void *context), void *context)
{
    struct controller *controller;

    topology->scanned = NULL;
    topology->closed = closed;
    topology->context = context;
    ev_timer_stop(loop_ev(topology->loop), &topology->patience);
    ev_timer_stop(loop_ev(topology->loop), &topology->poll);
    while ((controller = TAILQ_FIRST(&topology->controllers)))
        tracker_handle(tracker_of(controller), LINK_REMOVED, 0);
    for (size_t i = topology->transport_count; i-- > 0;)
        topology->transports[i]->close(topology->transports[i], on_transport_closed, topology);
    loop_defer(topology->loop, &topology->review);
}

static bool is_repeated(const struct topology_options *options, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (strcmp(options->urls[i], options->urls[index]) == 0)
            return true;
    }
    return false;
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
    topology->transports_scanning++;
}

static int open_target(struct topology *topology, const char *url, struct error *error)
{
    struct transport *transport;
    int result = tcp_transport_open(topology->loop, url, &topology->listener, &transport, error);

    if (result == 0)
        topology_add_transport(topology, transport);
    return result;
}

static int open_transports(struct topology *topology, const struct topology_options *options,
                           struct error *error)
{
    int result = 0;

    for (size_t i = 0; i < options->url_count && result == 0; i++) {
        if (!is_repeated(options, i))
            result = open_target(topology, options->urls[i], error);
    }
    if (result == 0 && !options->no_kernel)
        topology_add_transport(topology,
                               kernel_transport_open(topology->loop, &topology->listener));
    return result;
}

static void on_abandoned(void *context)
{
    *(bool *)context = true;
}

/* Nothing has been connected yet, so this takes no time. */
static void abandon(struct topology *topology)
{
    struct ev_loop *ev = loop_ev(topology->loop);
    bool closed = false;

    topology_close(topology, on_abandoned, &closed);
    while (!closed)
        ev_run(ev, EVRUN_NOWAIT);
}

int topology_open(struct loop *loop, const struct topology_options *options,
                  void (*scanned)(void *context), void *context, struct topology **out,
                  struct error *error)
{
    struct topology *topology = xcalloc(1, sizeof(*topology));

    *topology = (struct topology){
        .loop = loop,
        .listener = {on_link_added, on_link_event, on_transport_scanned},
        .poll_interval = options->poll_interval,
        .controllers = TAILQ_HEAD_INITIALIZER(topology->controllers),
        .namespaces = TAILQ_HEAD_INITIALIZER(topology->namespaces),
        .subsystems = TAILQ_HEAD_INITIALIZER(topology->subsystems),
        .checks = TAILQ_HEAD_INITIALIZER(topology->checks),
        .subscriptions = TAILQ_HEAD_INITIALIZER(topology->subscriptions),
        .scanned = scanned,
        .context = context,
        .review = {.run = review},
    };
    ev_timer_init(&topology->patience, on_patience_over, 0, SILENCE_SECONDS);
    ev_timer_init(&topology->poll, on_poll, 0, options->poll_interval);

    int result = open_transports(topology, options, error);
    if (result < 0) {
        abandon(topology);
        return result;
    }
    ev_now_update(loop_ev(loop));
    ev_timer_again(loop_ev(loop), &topology->poll);
    topology_note_progress(topology);
    *out = topology;
    return 0;
}

const struct controller_list *topology_controllers(const struct topology *topology)
{
    return &topology->controllers;
}

const struct namespace_list *topology_namespaces(const struct topology *topology)
{
    return &topology->namespaces;
}

const struct topology_totals *topology_totals(const struct topology *topology)
{
    return &topology->totals;
}

uint64_t topology_version(const struct topology *topology)
{
    return topology->version;
}
