/* The kernel transport: keeps the list of controllers, and hands each the hints that concern it. */
#include "controller.h"

#include "reachd/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Without uevents, new controllers are looked for at this interval. */
#define LIST_SECONDS 2.0

/* A flood in the kernel's log gets this many reads before the loop has its turn again. */
#define READS_PER_TURN 256
#define READS_PER_DRAIN 65536

struct listed {
    int state_fd;
    bool does_io;
};

struct listing {
    struct work work;
    struct sysfs_controller *ids;
    struct listed *items;
    size_t count;
    bool running, again;
};

struct kernel_transport {
    struct transport transport;
    struct kernel_host host;
    struct kernel_controller **controllers;
    size_t count;
    struct listing listing;
    bool scanned;
    ev_io kmsg, uevents;
    ev_timer list_timer;

    bool closing;
    struct deferred shut_down;
    void (*closed)(void *context);
    void *closed_context;
};

static struct kernel_transport *transport_of(struct kernel_host *host)
{
    return container_of(host, struct kernel_transport, host);
}

static void list_again(struct kernel_host *host)
{
    struct kernel_transport *kernel = transport_of(host);
    struct listing *listing = &kernel->listing;

    listing->again = listing->running;
    if (listing->running || kernel->closing)
        return;
    listing->running = true;
    loop_offload(host->loop, &listing->work);
}

static void run_listing(struct work *work)
{
    struct listing *listing = container_of(work, struct listing, work);

    listing->count = sysfs_list_controllers(&listing->ids);
    listing->items = xcalloc(listing->count, sizeof(*listing->items));
    for (size_t i = 0; i < listing->count; i++) {
        char *path = xasprintf(SYSFS_CONTROLLERS "/%s/state", listing->ids[i].name);

        listing->items[i].state_fd = open(path, O_RDONLY | O_CLOEXEC);
        listing->items[i].does_io = sysfs_controller_does_io(listing->ids[i].name);
        free(path);
    }
}

/* Whether the listing has the controller. If so, it is marked so as not to be added again. */
static bool take_listed(struct listing *listing, const struct kernel_controller *controller)
{
    for (size_t i = 0; i < listing->count; i++) {
        if (listing->ids[i].incarnation == kernel_controller_id(controller)->incarnation) {
            listing->items[i].does_io = false;
            return true;
        }
    }
    return false;
}

static void remove_unlisted(struct kernel_transport *kernel)
{
    for (size_t i = kernel->count; i-- > 0;) {
        struct kernel_controller *controller = kernel->controllers[i];

        if (kernel->closing || !take_listed(&kernel->listing, controller)) {
            kernel->controllers[i] = kernel->controllers[--kernel->count];
            kernel_controller_remove(controller);
        }
    }
}

static void add_listed(struct kernel_transport *kernel)
{
    struct listing *listing = &kernel->listing;

    for (size_t i = 0; i < listing->count; i++) {
        const struct listed *item = &listing->items[i];

        if (item->state_fd < 0)
            continue;
        if (kernel->closing || !item->does_io) {
            close(item->state_fd);
            continue;
        }

        struct kernel_controller *controller = kernel_controller_open(
            &kernel->host, &listing->ids[i], item->state_fd, !kernel->scanned);

        kernel->controllers = xreallocarray(kernel->controllers, kernel->count + 1,
                                            sizeof(struct kernel_controller *));
        kernel->controllers[kernel->count++] = controller;
    }
}

static void continue_closing(struct kernel_host *host)
{
    if (transport_of(host)->closing)
        loop_defer(host->loop, &transport_of(host)->shut_down);
}

static void on_listed(struct work *work)
{
    struct kernel_transport *kernel = container_of(work, struct kernel_transport, listing.work);
    struct listing *listing = &kernel->listing;

    remove_unlisted(kernel);
    add_listed(kernel);
    free(listing->ids);
    free(listing->items);
    if (!kernel->scanned && !kernel->closing) {
        kernel->scanned = true;
        if (!kernel->count)
            log_info("Linux has no NVMe controller attached");
        kernel->host.listener->scanned(kernel->host.listener);
    }
    listing->running = false;
    if (listing->again)
        list_again(&kernel->host);
    continue_closing(&kernel->host);
}

static void on_list_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)events;
    list_again(&container_of(timer, struct kernel_transport, list_timer)->host);
}

static void deliver(struct kernel_transport *kernel, const struct hint *hint)
{
    if (hint->kind == HINT_NONE)
        return;
    if (hint->kind == HINT_CONTROLLER || hint->kind == HINT_CONNECTED)
        list_again(&kernel->host);
    for (size_t i = 0; i < kernel->count; i++)
        kernel_controller_hint(kernel->controllers[i], hint);
}

/* The log comes first: it has the start of a reset, and a uevent has the end. */
static void read_hints(struct kernel_transport *kernel, int limit)
{
    struct hint hint;
    bool overrun = false;

    for (int i = 0; i < limit && kernel->host.has_kmsg && kmsg_read(kernel->kmsg.fd, &hint); i++)
        deliver(kernel, &hint);
    for (int i = 0; i < limit && kernel->host.has_uevents && uevent_read(kernel->uevents.fd, &hint);
         i++) {
        overrun = overrun || hint.kind == HINT_LOST;
        deliver(kernel, &hint);
    }
    /* The uevents that were lost may have told of a reset of any controller. */
    if (overrun) {
        log_info("device events were lost; reading every controller again");
        deliver(kernel, &(struct hint){.kind = HINT_CONNECTED});
    }
}

static void drain_hints(struct kernel_host *host)
{
    read_hints(transport_of(host), READS_PER_DRAIN);
}

static void on_hint_readable(struct ev_loop *ev, ev_io *watcher, int events)
{
    (void)ev, (void)events;
    read_hints(watcher->data, READS_PER_TURN);
}

static void on_path_changed(struct nodes *nodes, struct node *node, enum path_news news)
{
    struct kernel_transport *kernel = container_of(nodes, struct kernel_transport, host.nodes);

    for (size_t i = 0; i < kernel->count; i++)
        kernel_controller_path_changed(kernel->controllers[i], node, news);
    read_hints(kernel, READS_PER_TURN);
}

static void on_node_closed(struct nodes *nodes)
{
    continue_closing(container_of(nodes, struct kernel_host, nodes));
}

static bool start_watching(struct kernel_transport *kernel, ev_io *watcher, int fd)
{
    if (fd < 0)
        return false;
    ev_io_init(watcher, on_hint_readable, fd, EV_READ);
    watcher->data = kernel;
    ev_io_start(loop_ev(kernel->host.loop), watcher);
    return true;
}

static void stop_watching(struct kernel_transport *kernel, ev_io *watcher, bool *watching)
{
    if (!*watching)
        return;
    *watching = false;
    ev_io_stop(loop_ev(kernel->host.loop), watcher);
    close(watcher->fd);
}

/* Runs again whenever something that it waits for has ended. Passthrough cannot be cancelled. */
static void shut_down(struct deferred *deferred)
{
    struct kernel_transport *kernel = container_of(deferred, struct kernel_transport, shut_down);
    struct kernel_host *host = &kernel->host;

    stop_watching(kernel, &kernel->kmsg, &host->has_kmsg);
    stop_watching(kernel, &kernel->uevents, &host->has_uevents);
    ev_timer_stop(loop_ev(host->loop), &kernel->list_timer);
    remove_unlisted(kernel);
    if (kernel->listing.running || host->controller_count || host->nodes.count)
        return;

    void (*closed)(void *context) = kernel->closed;
    void *context = kernel->closed_context;

    loop_cancel_deferred(host->loop, deferred);
    free(kernel->controllers);
    free(kernel);
    closed(context);
}

static void close_transport(struct transport *transport, void (*closed)(void *context),
                            void *context)
{
    struct kernel_transport *kernel = container_of(transport, struct kernel_transport, transport);

    kernel->closing = true;
    kernel->closed = closed;
    kernel->closed_context = context;
    continue_closing(&kernel->host);
}

static const char *find_obstacle(const struct loop *loop)
{
    if (!loop_has_big_entries(loop))
        return "passthrough over io_uring needs Linux 5.19 or later";
    if (!passthrough_is_permitted())
        return "passthrough needs CAP_SYS_ADMIN: run reachd as root";
    return NULL;
}

static void open_hints(struct kernel_transport *kernel)
{
    int kmsg = kmsg_open();
    int uevents = uevent_open();

    kernel->host.has_kmsg = start_watching(kernel, &kernel->kmsg, kmsg);
    kernel->host.has_uevents = start_watching(kernel, &kernel->uevents, uevents);
    if (kmsg < 0)
        log_warning("cannot read /dev/kmsg (%s): only polling will find changes of reachability "
                    "on Linux's controllers",
                    strerror(-kmsg));
    ev_timer_init(&kernel->list_timer, on_list_timer, LIST_SECONDS, LIST_SECONDS);
    if (uevents < 0) {
        log_warning("cannot listen for device events (%s): looking at sysfs every few seconds",
                    strerror(-uevents));
        ev_timer_start(loop_ev(kernel->host.loop), &kernel->list_timer);
    }
}

struct transport *kernel_transport_open(struct loop *loop, struct link_listener *listener)
{
    struct kernel_transport *kernel = xcalloc(1, sizeof(*kernel));

    kernel->transport.close = close_transport;
    kernel->host = (struct kernel_host){
        .loop = loop,
        .listener = listener,
        .nodes = {.loop = loop, .path_changed = on_path_changed, .closed = on_node_closed},
        .obstacle = find_obstacle(loop),
        .drain_hints = drain_hints,
        .list_again = list_again,
        .controller_freed = continue_closing,
    };
    kernel->listing.work = (struct work){.run = run_listing, .done = on_listed};
    kernel->shut_down.run = shut_down;
    if (kernel->host.obstacle)
        log_warning("Linux's NVMe controllers cannot be used: %s", kernel->host.obstacle);
    open_hints(kernel);
    list_again(&kernel->host);
    return &kernel->transport;
}
