#include "daemon.h"
#include "reachd/base/log.h"
#include "reachd/transport/secret.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

static void prepare_process(void)
{
    struct rlimit files;

    /* Each connection holds a descriptor, and so does each file of a queued job. */
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    /* The write fails instead, and with it only the job or the connection. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
}

static int run(const struct options *options)
{
    struct error error;

    log_init("reachd", options->log_level);
    log_gather();
    prepare_process();
    if ((options->restore_controllers ? daemon_restore_controllers : daemon_run)(options, &error) ==
        0)
        return EXIT_SUCCESS;
    log_error("%s", error.message);
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    struct options options;
    struct error error;
    int result = options_parse(&options, argc, argv, &error);
    int status = EXIT_SUCCESS;

    if (result == 0) {
        status = run(&options);
    } else if (result < 0) {
        if (secret_is_in(error.message))
            secret_redact(error.message);
        log_error("%s", error.message);
        fputs("See \"reachd --help\".\n", stderr);
        status = EXIT_USAGE;
    }
    options_free(&options);
    return status;
}
