#include "standalone.h"

#include "programs.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define FIRST_PASSED_FD 3 /* as in sd_listen_fds(3) */

static int open_listener(struct standalone *standalone, struct error *error)
{
    struct sockaddr_un address;
    uint64_t random = 0;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    /* The name need not be secret: the daemon serves only its own user. */
    if (getrandom(&random, sizeof(random), GRND_NONBLOCK) < 0)
        random = (uint64_t)getpid();
    snprintf(standalone->socket, sizeof(standalone->socket), ABSTRACT_PREFIX "reachd-%" PRIx64,
             random);
    if (fd >= 0 && client_address(standalone->socket, &address, error) == 0 &&
        bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;
    error_format(error, EIO, "cannot make a socket for the private reachd: %s", strerror(errno));
    if (fd >= 0)
        close(fd);
    return -EIO;
}

/* The flag that names the first installed `name`.yaml that we may read, or NULL. */
static char *find_setting(const char *daemon, const char *name)
{
    char directory[PATH_MAX];
    const char *const prefixes[] = {realpath(daemon, directory) ? dirname(dirname(directory)) : "",
                                    "", "/usr/local"};

    for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
        char *flag = xasprintf("--%s=%s/etc/reachd/%s.yaml", name, prefixes[i], name);

        if (access(strchr(flag, '=') + 1, R_OK) == 0)
            return flag;
        free(flag);
    }
    return NULL;
}

static void execute_daemon(const char *path)
{
    static const char *const settings[] = {"policy", "profiles"};
    const char *words[ARRAY_SIZE(settings) + 4] = {"reachd", "--standalone", "--log-level=error"};
    size_t count = 3;

    for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
        words[count] = find_setting(path, settings[i]);
        count += words[count] != NULL;
    }
    execv(path, (char *const *)words);
}

/* The daemon has a session of its own, so that Ctrl-C reaches only reachctl, which cancels. */
static void become_daemon(const char *path, int listener, pid_t parent)
{
    char pid[16];
    sigset_t none;

    setsid();
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    signal(SIGTERM, SIG_DFL);
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    snprintf(pid, sizeof(pid), "%d", getpid());
    setenv("LISTEN_PID", pid, true);
    setenv("LISTEN_FDS", "1", true);
    unsetenv("LISTEN_PIDFDID");
    unsetenv("NOTIFY_SOCKET");
    /* Standard input and output may be the copy's data, and are none of the daemon's business. */
    if (getppid() == parent && dup2(listener, FIRST_PASSED_FD) >= 0 &&
        fcntl(FIRST_PASSED_FD, F_SETFD, 0) == 0 && dup2(fileno(stderr), STDERR_FILENO) >= 0) {
        closefrom(FIRST_PASSED_FD + 1);
        close(STDIN_FILENO);
        if (open("/dev/null", O_RDWR) == STDIN_FILENO && dup2(STDIN_FILENO, STDOUT_FILENO) >= 0)
            execute_daemon(path);
    }
    dprintf(STDERR_FILENO, "reachctl: cannot run %s: %s\n", path, strerror(errno));
    _exit(EXIT_FAILURE);
}

static int launch(struct standalone *standalone, const char *path, struct error *error)
{
    int listener = open_listener(standalone, error), result = 0;
    pid_t parent = getpid();

    if (listener < 0)
        return listener;
    standalone->daemon = fork();
    if (standalone->daemon == 0)
        become_daemon(path, listener, parent);
    if (standalone->daemon < 0)
        result = error_set(error, EIO, "cannot start reachd: %s", strerror(errno));
    close(listener);
    return result;
}

int standalone_start(struct standalone *standalone, struct client **out, struct error *error)
{
    char *path = program_find("reachd", error);
    int result = path ? launch(standalone, path, error) : -EIO;
    json_object *reply = NULL;

    free(path);
    if (result < 0)
        return result;
    result = client_open(standalone->socket, out, error);
    if (result == 0)
        result = client_call(*out, &(struct client_call){.method = "GetDaemon"}, &reply, error);
    json_object_put(reply);
    if (result != -ECONNRESET && result != -ECONNREFUSED)
        return result;
    /* It says why on standard error, and that should come first. */
    standalone_stop(standalone);
    return error_set(error, EIO, "the private reachd did not start");
}

void standalone_stop(struct standalone *standalone)
{
    if (standalone->daemon <= 0)
        return;
    kill(standalone->daemon, SIGTERM);
    while (waitpid(standalone->daemon, NULL, 0) < 0 && errno == EINTR)
        continue;
    standalone->daemon = -1;
}
