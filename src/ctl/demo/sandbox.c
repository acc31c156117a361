#include "sandbox.h"

#include "../core/programs.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define TOPOLOGY_FILE "topology.yaml"
#define CONTROL_SOCKET "control"
#define POLL_SECONDS 0.005

/* The child leaves Ctrl-C to the demo, and ends if the demo is killed. */
static void become(const char *path, const char *const *words, const char *directory, int output)
{
    sigset_t none;

    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    unsetenv("NOTIFY_SOCKET");
    if (dup2(output, STDOUT_FILENO) >= 0 && chdir(directory) == 0)
        execv(path, (char *const *)words);
    fprintf(stderr, "reachctl: cannot run %s: %s\n", path, strerror(errno));
    _exit(EXIT_FAILURE);
}

static int launch(const struct sandbox *sandbox, const char *const *words, int output, pid_t *pid,
                  struct error *error)
{
    char *path = program_find(words[0], error);

    if (!path)
        return -EIO;
    *pid = fork();
    if (*pid == 0)
        become(path, words, sandbox->directory, output);
    free(path);
    return *pid < 0 ? error_set(error, errno, "cannot start %s: %s", words[0], strerror(errno)) : 0;
}

/* Runs reachsim, and parses the first line that it prints. */
static int launch_simulator(const struct sandbox *sandbox, const char *const *words, pid_t *pid,
                            json_object **out, struct error *error)
{
    char *line = NULL;
    size_t size = 0;
    int ends[2], result;
    FILE *output;

    if (pipe2(ends, O_CLOEXEC) < 0 || !(output = fdopen(ends[0], "r")))
        return error_set(error, errno, "cannot make a pipe: %s", strerror(errno));
    result = launch(sandbox, words, ends[1], pid, error);
    close(ends[1]);
    *out = getline(&line, &size, output) > 0 ? json_tokener_parse(line) : NULL;
    fclose(output);
    free(line);
    return result == 0 && !*out ? error_set(error, EIO, "reachsim gave no answer") : result;
}

static void end_process(pid_t pid, int signal_number)
{
    if (pid <= 0)
        return;
    kill(pid, signal_number);
    while (waitpid(pid, NULL, 0) < 0 && errno == EINTR)
        continue;
}

int sandbox_wire_bytes(const struct sandbox *sandbox, uint64_t *out, struct error *error)
{
    static const char *const words[] = {"reachsim", "--send", CONTROL_SOCKET, "counters", NULL};
    json_object *counters = NULL;
    pid_t pid = 0;
    int result = launch_simulator(sandbox, words, &pid, &counters, error);

    end_process(pid, 0);
    *out = get_number(counters, "wire_in") + get_number(counters, "wire_out");
    json_object_put(counters);
    return result;
}

int sandbox_file(const struct sandbox *sandbox, const char *name, int flags, struct error *error)
{
    char *path = xasprintf("%s/%s", sandbox->directory, name);
    int fd = open(path, flags | O_CLOEXEC, 0600);

    if (fd < 0)
        fd = error_set(error, EIO, "cannot open %s: %s", path, strerror(errno));
    free(path);
    return fd;
}

static int start_simulator(struct sandbox *sandbox, const char *topology, struct error *error)
{
    static const char *const words[] = {"reachsim", "--control", CONTROL_SOCKET, TOPOLOGY_FILE,
                                        NULL};
    int fd = sandbox_file(sandbox, TOPOLOGY_FILE, O_WRONLY | O_CREAT, error);

    if (fd < 0)
        return fd;
    if (dprintf(fd, "%s", topology) < 0) {
        error_format(error, EIO, "cannot write in %s: %s", sandbox->directory, strerror(errno));
        close(fd);
        return -EIO;
    }
    close(fd);
    return launch_simulator(sandbox, words, &sandbox->simulator, &sandbox->status, error);
}

static int start_daemon(struct sandbox *sandbox, struct ctl *ctl, struct error *error)
{
    json_object *controller =
        get_item(get_item(sandbox->status, "subsystems", 0), "controllers", 0);
    const char *url = get_text(controller, "url");
    const char *const words[] = {"reachd",      "--socket", sandbox->socket, "--state-dir", "state",
                                 "--log-level", "error",    "--no-kernel",   "--connect",   url,
                                 NULL};
    int result = launch(sandbox, words, STDERR_FILENO, &sandbox->daemon, error);

    while (result == 0 && ctl_connect(ctl, error) < 0) {
        if (waitpid(sandbox->daemon, NULL, WNOHANG) != 0) {
            sandbox->daemon = 0;
            return error_set(error, EIO, "reachd did not start");
        }
        result = interrupts_wait(POLL_SECONDS, error);
    }
    return result;
}

int sandbox_open(struct sandbox *sandbox, const char *topology, struct ctl *ctl,
                 struct error *error)
{
    const char *wanted = getenv("TMPDIR");
    const char *parent = wanted && wanted[0] == '/' ? wanted : "/tmp";
    char *directory = xasprintf("%s/reachd-demo-XXXXXX", parent);

    *sandbox = (struct sandbox){0};
    if (!mkdtemp(directory)) {
        error_format(error, EIO, "cannot make a directory in %s: %s", parent, strerror(errno));
        free(directory);
        return -EIO;
    }
    sandbox->directory = directory;
    ctl->socket = sandbox->socket = xasprintf("%s/socket", directory);
    return start_simulator(sandbox, topology, error) ?: start_daemon(sandbox, ctl, error);
}

static int remove_entry(const char *path, const struct stat *file, int type, struct FTW *place)
{
    (void)file, (void)type, (void)place;
    remove(path);
    return 0;
}

void sandbox_close(struct sandbox *sandbox)
{
    end_process(sandbox->daemon, SIGTERM);
    end_process(sandbox->simulator, SIGTERM);
    if (sandbox->directory)
        nftw(sandbox->directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    json_object_put(sandbox->status);
    free(sandbox->directory);
    free(sandbox->socket);
}
