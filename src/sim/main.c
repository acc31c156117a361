/* reachsim: options, and the order of start-up and tear-down. */
#include "commands.h"
#include "control.h"

#include "reachd/base/log.h"

#include <getopt.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

static const char usage[] =
    "Usage: reachsim [--control SOCKET] [--check] [--verbose] TOPOLOGY\n"
    "       reachsim --send SOCKET COMMAND [KEY=VALUE]...\n"
    "\n"
    "Serves the NVMe subsystems of a YAML topology over TCP, with reachability and Copy.\n"
    "\n"
    "  --control SOCKET  take control commands on this Unix socket\n"
    "  --send SOCKET     send one, such as status, counters, associate, detach or fault\n"
    "  --check           only check the topology\n"
    "  --verbose         log connections and failed commands\n"
    "  --help, --version\n"
    "\n"
    "reachsim(1) describes the topology and the commands.\n";

struct options {
    const char *control, *send;
    bool check, verbose;
};

static const struct scope everywhere = {.ports = UINT32_MAX};

static void on_signal(struct ev_loop *loop, ev_signal *watcher, int events)
{
    (void)watcher, (void)events;
    ev_break(loop, EVBREAK_ALL);
}

static void tune_process(void)
{
    struct rlimit files;

    /* Each namespace in use takes a descriptor. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    /* Data buffers are reused from the heap, not mapped and faulted in for each command. */
    mallopt(M_MMAP_THRESHOLD, 32 * MIB);
    mallopt(M_TRIM_THRESHOLD, 256 * MIB);
    signal(SIGPIPE, SIG_IGN);
}

static void run_until_signal(struct sim *sim)
{
    json_object *status = json_object_new_object();
    ev_signal interrupt, terminate;

    ev_signal_init(&interrupt, on_signal, SIGINT);
    ev_signal_init(&terminate, on_signal, SIGTERM);
    ev_signal_start(sim->loop, &interrupt);
    ev_signal_start(sim->loop, &terminate);
    report_status(sim, status);
    puts(report_text(status));
    fflush(stdout);
    json_object_put(status);
    ev_run(sim->loop, 0);
    ev_signal_stop(sim->loop, &interrupt);
    ev_signal_stop(sim->loop, &terminate);
}

static int serve(struct sim *sim, const char *control_path, struct error *error)
{
    struct control_socket *control = NULL;
    int result;

    sim->loop = ev_loop_new(EVFLAG_NOENV);
    if (!sim->loop)
        return error_set(error, EIO, "cannot create an event loop");
    TAILQ_INIT(&sim->copying);
    TAILQ_INIT(&sim->held);
    TAILQ_INIT(&sim->faults);
    connections_start(sim);
    copier_start(sim);
    result = schedule_open(&sim->schedule, sim->loop, error);
    for_each_port(port, sim, &everywhere)
        result = result ?: port_listen(port, error);
    if (result == 0 && control_path)
        result = control_socket_open(sim, control_path, &control, error);
    if (result == 0)
        run_until_signal(sim);

    control_socket_close(control);
    for_each_port(port, sim, &everywhere)
        port_close(port);
    connections_settle(sim);
    faults_remove(sim, 0, false);
    schedule_close(&sim->schedule, sim->loop);
    ev_loop_destroy(sim->loop);
    return result;
}

static int simulate(const struct options *options, const char *path, struct error *error)
{
    struct sim sim = {.is_dry_run = options->check};
    int result = topology_file_load(&sim, path, error);

    if (result == 0 && !options->check)
        result = serve(&sim, options->control, error);
    for (size_t i = 0; i < sim.subsystem_count; i++)
        subsystem_free(&sim.subsystems[i]);
    free(sim.subsystems);
    free(sim.directory);
    return result;
}

/* Returns -1 to go on, or the exit status. */
static int parse_options(int argc, char **argv, struct options *options)
{
    static const struct option known[] = {{"control", required_argument, NULL, 'c'},
                                          {"send", required_argument, NULL, 's'},
                                          {"check", no_argument, NULL, 'k'},
                                          {"verbose", no_argument, NULL, 'v'},
                                          {"help", no_argument, NULL, 'h'},
                                          {"version", no_argument, NULL, 'V'},
                                          {0}};

    for (int option; (option = getopt_long(argc, argv, "h", known, NULL)) != -1;) {
        switch (option) {
        case 'c':
            options->control = optarg;
            break;
        case 's':
            options->send = optarg;
            break;
        case 'k':
            options->check = true;
            break;
        case 'v':
            options->verbose = true;
            break;
        case 'h':
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        case 'V':
            puts("reachsim " REACHD_VERSION);
            return EXIT_SUCCESS;
        default:
            return EXIT_USAGE;
        }
    }
    return -1;
}

static bool are_operands_valid(const struct options *options, int count, char *const *operands)
{
    if (!options->send)
        return count == 1;
    for (int i = 1; i < count; i++) {
        if (!strchr(operands[i], '='))
            return false;
    }
    return count > 0 && !options->control && !options->check;
}

int main(int argc, char **argv)
{
    struct options options = {0};
    struct error error = {0};
    int result = parse_options(argc, argv, &options);

    if (result < 0 && !are_operands_valid(&options, argc - optind, argv + optind))
        result = EXIT_USAGE;
    if (result == EXIT_USAGE)
        fputs(usage, stderr);
    if (result >= 0)
        return result;
    log_init("reachsim", options.verbose ? LOG_DEBUG : LOG_INFO);
    tune_process();
    result = options.send ? control_send(options.send, argc - optind, argv + optind, &error)
                          : simulate(&options, argv[optind], &error);
    if (result < 0)
        log_error("%s", error.message);
    return result < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
