#include "relay.h"

#include "feed.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHUNK_BYTES (256 * KIB)
#define CHILD_PIPE 3 /* the only descriptor that a child has beside the standard ones */

static bool is_same_storage(int fd, const char *path)
{
    struct stat open, named;

    if (fstat(fd, &open) < 0 || stat(path, &named) < 0)
        return false;
    if (S_ISBLK(open.st_mode))
        return S_ISBLK(named.st_mode) && open.st_rdev == named.st_rdev;
    return S_ISREG(open.st_mode) && open.st_dev == named.st_dev && open.st_ino == named.st_ino;
}

/* The daemon sees only the pipe, so it cannot tell that this is also another end of the copy. */
static int check_stream(const struct ctl *ctl, int fd, struct error *error)
{
    static const char *const excluded[] = {"detach", "key"};
    const char *name = fd == STDIN_FILENO ? "standard input" : "standard output";

    if (isatty(fd))
        return error_set(error, EINVAL, "- stands for %s, which is a terminal: redirect it", name);
    for (size_t i = 0; i < ARRAY_SIZE(excluded); i++) {
        if (ctl_option(ctl, excluded[i]))
            return error_set(error, EINVAL, "--%s cannot be used with %s", excluded[i], name);
    }
    if (fd == STDIN_FILENO && ctl_option(ctl, "ranges"))
        return error_set(error, EINVAL, "--ranges cannot be used with %s as the source", name);
    for (size_t i = 0; i < ctl->operand_count; i++) {
        if (strcmp(ctl->operands[i], "-") != 0 && is_same_storage(fd, ctl->operands[i]))
            return error_set(error, EINVAL, "%s is also %s", ctl->operands[i], name);
    }
    return 0;
}

int relays_prepare(const struct ctl *ctl, struct error *error)
{
    for (size_t i = 0; i < ctl->operand_count; i++) {
        if (strcmp(ctl->operands[i], "-") != 0)
            continue;
        if (i)
            stdout = stderr;
        if (check_stream(ctl, i ? STDOUT_FILENO : STDIN_FILENO, error) < 0)
            return -EINVAL;
    }
    return 0;
}

int relays_add(struct relays *relays, struct files *files, json_object *parameters,
               enum end_role role, json_object **name, struct error *error)
{
    bool is_input = role == ROLE_SOURCE;
    struct relay *relay = is_input ? &relays->input : &relays->output;
    int ends[2];

    *name = text_value(is_input ? "standard input" : "standard output");
    if (relay->own)
        return error_set(error, EINVAL, "standard output is given twice");
    if (feed_pipe(ends, error) < 0)
        return -EIO;
    *relay = (struct relay){.own = ends[is_input], .given = ends[!is_input]};
    files_add_descriptor(files, json_object_get_string(*name), relay->given);
    put_text(parameters, "stream", "framed");
    relays->input_limit = get_number(parameters, "length");
    return 0;
}

static ssize_t read_some(int fd, void *data, size_t size)
{
    ssize_t length;

    while ((length = read(fd, data, size)) < 0 && (errno == EAGAIN || errno == EINTR))
        poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, -1);
    return length;
}

/* These two run in the child. They return 0 or a negative errno. */
static int relay_input(uint64_t limit, void *buffer)
{
    struct feed feed = {.fd = CHILD_PIPE};
    int result = 0;

    while (result == 0) {
        uint64_t wanted = limit ? MIN(limit - feed.length, CHUNK_BYTES) : CHUNK_BYTES;
        ssize_t length = wanted ? read_some(STDIN_FILENO, buffer, wanted) : 0;

        if (length <= 0)
            return length < 0 ? feed_error(&feed, strerror(errno)) : feed_end(&feed);
        result = feed_data(&feed, buffer, (size_t)length);
    }
    return result;
}

static int relay_output(void *buffer)
{
    ssize_t length;

    while ((length = read_some(CHILD_PIPE, buffer, CHUNK_BYTES)) > 0) {
        int result = write_fully(STDOUT_FILENO, buffer, (size_t)length);

        if (result < 0)
            return result;
    }
    /* Only a file or a disk can be flushed. */
    return length < 0 || (fsync(STDOUT_FILENO) < 0 && errno != EINVAL && errno != EROFS) ? -errno
                                                                                         : 0;
}

static void become_relay(const struct relays *relays, const struct relay *relay, pid_t parent)
{
    static uint8_t buffer[CHUNK_BYTES];
    sigset_t none;

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    signal(SIGINT, SIG_DFL);
    signal(SIGTERM, SIG_DFL);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    if (getppid() != parent || dup2(relay->own, CHILD_PIPE) < 0)
        _exit(ECANCELED);
    closefrom(CHILD_PIPE + 1);
    _exit(relay == &relays->input ? -relay_input(relays->input_limit, buffer)
                                  : -relay_output(buffer));
}

/* Afterwards only the child and the daemon have the pipe, so each notices when the other leaves. */
static int start_relay(struct relays *relays, struct relay *relay, struct error *error)
{
    pid_t parent = getpid();

    if (!relay->own)
        return 0;
    relay->child = fork();
    if (relay->child == 0)
        become_relay(relays, relay, parent);

    int result =
        relay->child < 0 ? error_set(error, EIO, "cannot start a process: %s", strerror(errno)) : 0;

    /* The list of files closes `given` later, so its number has to stay taken. */
    dup3(STDERR_FILENO, relay->given, O_CLOEXEC);
    close(relay->own);
    relay->own = 0;
    return result;
}

int relays_start(struct relays *relays, struct error *error)
{
    return start_relay(relays, &relays->input, error)
               ?: start_relay(relays, &relays->output, error);
}

static int reap(struct relay *relay)
{
    int status = 0;

    while (relay->child > 0 && waitpid(relay->child, &status, 0) < 0 && errno == EINTR)
        continue;
    relay->child = 0;
    return status;
}

int relays_finish(struct relays *relays, struct error *error)
{
    int status = reap(&relays->output);

    if (status == 0)
        return 0;
    return error_set(error, EIO, "cannot write to standard output: %s",
                     WIFEXITED(status) ? strerror(WEXITSTATUS(status)) : "interrupted");
}

void relays_close(struct relays *relays)
{
    struct relay *both[] = {&relays->input, &relays->output};

    for (size_t i = 0; i < ARRAY_SIZE(both); i++) {
        if (both[i]->child > 0)
            kill(both[i]->child, SIGKILL);
        reap(both[i]);
        if (both[i]->own)
            close(both[i]->own);
    }
}
