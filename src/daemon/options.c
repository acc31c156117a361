#include "options.h"

#include "reachd/base/log.h"
#include "reachd/base/units.h"
#include "reachd/control/protocol.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_STATE_DIR "/var/lib/reachd"
#define DEFAULT_POLL_SECONDS 10
#define DEFAULT_OUTAGE_SECONDS 60
#define MIN_POLL_SECONDS 0.01

static const struct option known[] = {
    {"socket", required_argument, NULL, 's'},
    {"state-dir", required_argument, NULL, 'd'},
    {"policy", required_argument, NULL, 'p'},
    {"profiles", required_argument, NULL, 'P'},
    {"connect", required_argument, NULL, 'c'},
    {"targets", required_argument, NULL, 't'},
    {"no-kernel", no_argument, NULL, 'k'},
    {"standalone", no_argument, NULL, 'a'},
    {"poll-interval", required_argument, NULL, 'i'},
    {"outage-limit", required_argument, NULL, 'o'},
    {"log-level", required_argument, NULL, 'l'},
    {"restore-controllers", no_argument, NULL, 'R'},
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'v'},
    {0},
};

static void print_help(void)
{
    printf("Usage: reachd [OPTION]...\n\n"
           "Copies between NVMe namespaces for reachctl. Stays in the foreground.\n\n"
           "  --socket PATH                  default: " DEFAULT_SOCKET "\n"
           "  --state-dir DIR                for the journal; default: " DEFAULT_STATE_DIR "\n"
           "  --policy FILE                  default: only root and the daemon's user may copy\n"
           "  --connect tcp://HOST:PORT/NQN  use this NVMe/TCP target; may be repeated\n"
           "  --connect tcp://HOST[:PORT]    use all that this discovery controller lists\n"
           "  --connect kernel               use Linux's targets, where that gains an offload\n"
           "  --targets FILE                 NVMe/TCP targets, with their secrets and settings\n"
           "  --profiles FILE                device profiles, beside the built-in ones\n"
           "  --no-kernel                    ignore the controllers that Linux has attached\n"
           "  --standalone                   be the private daemon of one reachctl command\n"
           "  --poll-interval SECONDS        look for missed changes; 0 never does; default: %d\n"
           "  --outage-limit SECONDS         how long a job waits for a path; default: %d\n"
           "  --log-level LEVEL              error, warning, info or debug; default: info\n"
           "  --restore-controllers          turn off the notices that a crash left on, and exit\n"
           "  --help                         show this text\n"
           "  --version                      show the version\n\n"
           "SIGHUP reloads the policy and the targets. SIGTERM checkpoints the jobs and stops.\n"
           "See reachd(8).\n",
           DEFAULT_POLL_SECONDS, DEFAULT_OUTAGE_SECONDS);
}

static int parse_level(const char *word, int *out, struct error *error)
{
    static const char *const names[] = {
        [LOG_ERR] = "error", [LOG_WARNING] = "warning", [LOG_INFO] = "info", [LOG_DEBUG] = "debug"};

    for (int level = 0; level < (int)ARRAY_SIZE(names); level++) {
        if (names[level] && strcasecmp(names[level], word) == 0) {
            *out = level;
            return 0;
        }
    }
    return error_set(error, EINVAL, "\"%s\" is not error, warning, info or debug", word);
}

static int parse_interval(const char *text, double *out, struct error *error)
{
    int result = duration_parse(text, out, error);

    if (result == 0 && *out > 0 && *out < MIN_POLL_SECONDS)
        return error_set(error, EINVAL, "the least is %g s, or 0 for never", MIN_POLL_SECONDS);
    return result;
}

static int add_target(struct targets_options *options, const char *url, struct error *error)
{
    if (strcasecmp(url, "kernel") == 0) {
        options->follows_kernel = true;
        return 0;
    }
    for (size_t i = 0; i < options->url_count; i++) {
        if (strcmp(options->urls[i], url) == 0)
            return error_set(error, EINVAL, "%s is given twice", url);
    }

    const char **urls = xreallocarray((void *)options->urls, options->url_count + 1, sizeof(*urls));
    urls[options->url_count++] = url;
    options->urls = urls;
    return 0;
}

static int apply(struct options *options, int letter, const char *value, struct error *error)
{
    switch (letter) {
    case 's':
        options->socket = value;
        return 0;
    case 'd':
        options->jobs.state_dir = value;
        return 0;
    case 'p':
        options->jobs.policy_path = value;
        return 0;
    case 'P':
        options->profiles_path = value;
        return 0;
    case 'c':
        return add_target(&options->targets, value, error);
    case 't':
        options->targets.file = value;
        return 0;
    case 'k':
        options->topology.no_kernel = true;
        return 0;
    case 'a':
        options->standalone = options->topology.hands_off = true;
        return 0;
    case 'i':
        return parse_interval(value, &options->topology.poll_interval, error);
    case 'o':
        return duration_parse(value, &options->jobs.outage_limit, error);
    case 'l':
        return parse_level(value, &options->log_level, error);
    case 'R':
        options->restore_controllers = true;
        return 0;
    case 'v':
        puts("reachd " REACHD_VERSION);
        return 1;
    default:
        print_help();
        return 1;
    }
}

int options_parse(struct options *options, int argc, char **argv, struct error *error)
{
    *options = (struct options){
        .socket = DEFAULT_SOCKET,
        .log_level = LOG_INFO,
        .topology.poll_interval = DEFAULT_POLL_SECONDS,
        .jobs = {.state_dir = DEFAULT_STATE_DIR, .outage_limit = DEFAULT_OUTAGE_SECONDS},
    };
    while (optind < argc) {
        const char *word = argv[optind];
        int index = 0, letter = getopt_long(argc, argv, "+:h", known, &index);

        if (letter == ':')
            return error_set(error, EINVAL, "%s needs a value", word);
        if (letter == '?' || letter == -1)
            return error_set(error, EINVAL, "unknown option \"%s\"", word);
        if (optarg && !*optarg)
            return error_set(error, EINVAL, "the value of --%s is empty", known[index].name);

        int result = apply(options, letter, optarg ? optarg : "", error);
        if (result < 0)
            return error_set(error, EINVAL, "--%s: %s", known[index].name, error->message);
        if (result > 0)
            return result;
    }
    if (options->targets.follows_kernel && options->topology.no_kernel)
        return error_set(error, EINVAL, "--connect kernel and --no-kernel exclude each other");
    if (options->standalone)
        options->jobs.state_dir = NULL;
    return 0;
}

void options_free(struct options *options)
{
    free((void *)options->targets.urls);
}
