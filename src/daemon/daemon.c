#include "daemon.h"

#include "notice_record.h"
#include "reachd/base/log.h"
#include "reachd/control/control.h"
#include "reachd/control/endpoint.h"
#include "supervisor.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define STATUS_SERVING "Serving"

struct daemon {
    const struct options *options;
    struct loop *loop;
    struct endpoint *endpoint; /* NULL if systemd made the socket */
    int listener;              /* until `control` has it */
    struct profiles *profiles;
    struct topology *topology;
    struct topology_subscription subscription;
    struct targets *targets;       /* closed with the topology */
    struct notice_record *notices; /* NULL if it changes nothing on Linux's controllers */
    struct jobs *jobs;
    struct control *control;
    ev_signal terminate, interrupt, hang_up;
    ev_timer watchdog;
    bool scanned, stop_wanted, stopping;
    bool step_done;
};

static void run_until(struct daemon *daemon, const bool *condition)
{
    while (!*condition && (daemon->stopping || !daemon->stop_wanted))
        ev_run(loop_ev(daemon->loop), 0);
}

/* Has run_until() look at its condition again. */
static void set_flag(struct daemon *daemon, bool *flag)
{
    *flag = true;
    ev_break(loop_ev(daemon->loop), EVBREAK_ONE);
}

static void on_scanned(void *context)
{
    struct daemon *daemon = context;

    set_flag(daemon, &daemon->scanned);
}

static void on_enabling_notices(void *context, const char *controller, uint32_t bits)
{
    notice_record_add(((struct daemon *)context)->notices, controller, bits);
}

static void on_topology(struct topology_subscription *subscription,
                        const struct topology_change *changes, size_t count)
{
    (void)changes, (void)count;
    jobs_topology_changed(container_of(subscription, struct daemon, subscription)->jobs);
}

static void on_stop_signal(struct ev_loop *ev, ev_signal *watcher, int events)
{
    struct daemon *daemon = watcher->data;

    (void)ev, (void)events;
    log_info(daemon->stop_wanted ? "still stopping: commands in flight must end first"
                                 : "stopping");
    set_flag(daemon, &daemon->stop_wanted);
}

static void on_reloaded(void *context, const struct error *error)
{
    const struct daemon *daemon = context;

    if (daemon->control && !daemon->stopping)
        supervisor_ready(error ? error->message : STATUS_SERVING);
}

/* New targets bring new namespaces, so they wait until the policy meant for them applies. */
static void on_policy_reloaded(void *context, const struct error *error)
{
    struct daemon *daemon = context;

    if (error || daemon->stopping)
        on_reloaded(daemon, error);
    else
        targets_reload(daemon->targets, on_reloaded, daemon);
}

static void on_reload_signal(struct ev_loop *ev, ev_signal *watcher, int events)
{
    struct daemon *daemon = watcher->data;

    (void)ev, (void)events;
    if (daemon->stopping)
        return;
    if (daemon->control)
        supervisor_reloading();
    jobs_reload(daemon->jobs, NULL, on_policy_reloaded, daemon);
}

static void block_signal(int number)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, number);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
}

static void watch_signals(struct daemon *daemon, bool active)
{
    ev_signal *watchers[] = {&daemon->terminate, &daemon->interrupt, &daemon->hang_up};

    for (size_t i = 0; i < ARRAY_SIZE(watchers); i++) {
        /* A late signal must not turn a clean exit into a death. */
        if (!active)
            block_signal(watchers[i]->signum);
        watchers[i]->data = daemon;
        (active ? ev_signal_start : ev_signal_stop)(loop_ev(daemon->loop), watchers[i]);
    }
}

/* All that can be refused without waiting for a device. */
static int open_parts(struct daemon *daemon, struct error *error)
{
    const struct options *options = daemon->options;
    struct topology_options topology = options->topology;
    int result = supervisor_socket(&daemon->listener, error);

    if (result == 0 && daemon->listener < 0)
        result = endpoint_claim(options->socket, &daemon->endpoint, error);
    if (result == 0)
        result = profiles_load(options->profiles_path, &daemon->profiles, error);
    if (result < 0)
        return result;
    topology.profiles = daemon->profiles;
    topology.enabling_notices = on_enabling_notices;
    topology.context = daemon;
    daemon->topology = topology_open(daemon->loop, &topology, on_scanned, daemon);
    result =
        targets_open(daemon->loop, daemon->topology, &options->targets, &daemon->targets, error);
    if (result == 0)
        result = jobs_open(daemon->loop, daemon->topology, &options->jobs, &daemon->jobs, error);
    if (result == 0 && !options->topology.no_kernel && !options->topology.hands_off)
        result = notice_record_open(daemon->loop, options->jobs.state_dir, &daemon->notices, error);
    return result;
}

static int serve(struct daemon *daemon, struct error *error)
{
    run_until(daemon, &daemon->scanned);
    if (daemon->stop_wanted)
        return 0;
    if (daemon->endpoint)
        daemon->listener = endpoint_publish(daemon->endpoint, error);
    if (daemon->listener < 0)
        return daemon->listener;

    /* Watchers subscribe first, so that they hear of a change before its effects on jobs. */
    daemon->control = control_open(daemon->loop, daemon->topology, daemon->targets, daemon->jobs,
                                   daemon->listener);
    daemon->listener = -1;
    if (daemon->options->standalone)
        control_keep_private(daemon->control);
    topology_subscribe(daemon->topology, &daemon->subscription);
    jobs_topology_changed(daemon->jobs);
    log_info("version " REACHD_VERSION " is listening on %s",
             daemon->endpoint ? daemon->options->socket : "the socket from systemd");
    supervisor_ready(STATUS_SERVING);
    run_until(daemon, &daemon->stop_wanted);
    return 0;
}

static void on_step_done(void *context)
{
    struct daemon *daemon = context;

    set_flag(daemon, &daemon->step_done);
}

/* Jobs hear of changes for as long as they drain, since one may be waiting out an outage. */
static void on_jobs_closed(void *context)
{
    struct daemon *daemon = context;

    if (daemon->control)
        topology_unsubscribe(daemon->topology, &daemon->subscription);
    on_step_done(daemon);
}

static void finish_step(struct daemon *daemon)
{
    run_until(daemon, &daemon->step_done);
    daemon->step_done = false;
}

static void close_parts(struct daemon *daemon)
{
    daemon->stopping = true;
    if (daemon->endpoint)
        endpoint_withdraw(daemon->endpoint);
    if (daemon->control) {
        supervisor_stopping(daemon->loop, &daemon->watchdog);
        control_stop(daemon->control);
    }
    if (daemon->jobs) {
        jobs_close(daemon->jobs, on_jobs_closed, daemon);
        finish_step(daemon);
    }
    if (daemon->control) {
        control_close(daemon->control, on_step_done, daemon);
        finish_step(daemon);
    }
    if (daemon->topology) {
        topology_close(daemon->topology, on_step_done, daemon);
        finish_step(daemon);
    }
    profiles_free(daemon->profiles);
    if (daemon->notices)
        notice_record_restore(daemon->notices);
    if (daemon->listener >= 0)
        close(daemon->listener);
    if (daemon->endpoint)
        endpoint_release(daemon->endpoint);
}

int daemon_run(const struct options *options, struct error *error)
{
    struct daemon daemon = {.options = options, .subscription.changed = on_topology};
    int result = loop_open(&daemon.loop, error);

    if (result < 0)
        return result;
    ev_signal_init(&daemon.terminate, on_stop_signal, SIGTERM);
    ev_signal_init(&daemon.interrupt, on_stop_signal, SIGINT);
    ev_signal_init(&daemon.hang_up, on_reload_signal, SIGHUP);
    watch_signals(&daemon, true);
    supervisor_start_watchdog(daemon.loop, &daemon.watchdog);

    result = open_parts(&daemon, error);
    if (result == 0)
        result = serve(&daemon, error);
    close_parts(&daemon);
    watch_signals(&daemon, false);
    loop_close(daemon.loop);
    return result;
}

int daemon_restore_controllers(const struct options *options, struct error *error)
{
    struct notice_record *notices;
    struct loop *loop;
    int result = loop_open(&loop, error);

    if (result < 0)
        return result;
    result = notice_record_open(loop, options->jobs.state_dir, &notices, error);
    if (result == 0 && !notice_record_restore(notices))
        result = error_set(error, EIO, "not every controller could be restored");
    loop_close(loop);
    /* No daemon has ever run with a state directory that does not exist. */
    return result == -ENOENT ? 0 : result;
}
