#include "helper.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define PIPE_SIZE MIB
#define OUTPUT_MAX MIB
#define CHILD_DESCRIPTORS 5
#define EXIT_CANNOT_RUN 127

static char *find_program(const char *program)
{
    const char *path = getenv("PATH") ?: "/usr/local/bin:/usr/bin:/bin";

    for (size_t length; *path; path += length + (path[length] == ':')) {
        length = strcspn(path, ":");

        char *candidate = xasprintf("%.*s/%s", (int)length, path, program);
        if (length && access(candidate, X_OK) == 0)
            return candidate;
        free(candidate);
    }
    return NULL;
}

bool helper_is_installed(const char *program)
{
    char *path = find_program(program);
    bool found = path != NULL;

    free(path);
    return found;
}

/* Makes descriptors[N] the descriptor N, by way of high numbers so that none is overwritten. */
static void place_descriptors(int *descriptors)
{
    for (int i = 0; i < CHILD_DESCRIPTORS; i++) {
        int fd = descriptors[i] ? descriptors[i] : open("/dev/null", O_RDONLY | O_CLOEXEC);

        descriptors[i] = fcntl(fd, F_DUPFD_CLOEXEC, CHILD_DESCRIPTORS);
    }
    for (int i = 0; i < CHILD_DESCRIPTORS; i++)
        dup2(descriptors[i], i);
}

/* Decoders take options from these, and some change the bytes, as UNZIP=-a does. */
static void forget_options(void)
{
    static const char *const names[] = {"UNZIP", "UNZIPOPT", "ZIPINFO", "ZIPINFOOPT", "GZIP",
                                        "PIGZ",  "XZ_OPT",   "BZIP",    "BZIP2",      "LBZIP2"};

    for (size_t i = 0; i < ARRAY_SIZE(names); i++)
        unsetenv(names[i]);
}

static void become(const char *path, const struct helper_command *command, int *descriptors,
                   pid_t parent)
{
    char own_pid[16];
    sigset_t none;

    if (prctl(PR_SET_PDEATHSIG, SIGKILL) < 0 || getppid() != parent)
        _exit(EXIT_CANNOT_RUN);
    setpgid(0, 0);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    place_descriptors(descriptors);
    forget_options();
    if (command->listener) {
        snprintf(own_pid, sizeof(own_pid), "%d", getpid());
        setenv("LISTEN_PID", own_pid, true);
        setenv("LISTEN_FDS", "1", true);
    }
    execv(path, (char *const *)command->arguments);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", path, strerror(errno));
    _exit(EXIT_CANNOT_RUN);
}

int helper_start(struct helper *helper, const struct helper_command *command, struct error *error)
{
    char *path = find_program(command->arguments[0]);
    int output[2] = {0};
    pid_t parent = getpid(), pid = -1;

    *helper = (struct helper){.name = command->arguments[0]};
    if (!path)
        return error_set(error, ENOTSUP, "%s is needed and was not found: install the package %s",
                         helper->name, command->package);
    helper->messages = memfd_create("messages", MFD_CLOEXEC);
    if (helper->messages >= 0 && pipe2(output, O_CLOEXEC) == 0) {
        fcntl(output[0], F_SETPIPE_SZ, PIPE_SIZE);
        pid = fork();
    }
    if (pid == 0)
        become(
            path, command,
            (int[]){command->input, output[1], helper->messages, command->listener, command->file},
            parent);

    int result = pid < 0 ? error_set(error, EIO, "cannot run %s: %s", path, strerror(errno)) : 0;
    helper->pid = MAX(pid, 0);
    helper->output = output[0];
    if (output[1])
        close(output[1]);
    free(path);
    return result;
}

bool helper_complaint(const struct helper *helper, struct error *error)
{
    char text[300];
    ssize_t size = pread(helper->messages, text, sizeof(text) - 1, 0);
    size_t length = 0;

    /* As one line. */
    for (ssize_t i = 0; i < size; i++) {
        bool is_blank = strchr(" \t\r\n", text[i]);

        if (!is_blank || (length && text[length - 1] != ' '))
            text[length++] = is_blank ? ' ' : text[i];
    }
    length -= length && text[length - 1] == ' ';
    if (length)
        error_format(error, EIO, "%.*s", (int)length, text);
    return length > 0;
}

int helper_wait(struct helper *helper, struct error *error)
{
    siginfo_t end = {.si_code = CLD_KILLED};

    /* It stays a zombie until helper_close(), so that its ID is never that of another process. */
    while (waitid(P_PID, (id_t)helper->pid, &end, WEXITED | WNOWAIT) < 0 && errno == EINTR)
        continue;

    int status = end.si_code == CLD_EXITED ? end.si_status : 128 + end.si_status;
    if (status != 0 && !helper_complaint(helper, error))
        error_format(error, EIO, "%s ended with status %d", helper->name, status);
    return status;
}

void helper_close(struct helper *helper)
{
    if (helper->pid) {
        kill(helper->pid, SIGKILL);
        while (waitpid(helper->pid, NULL, 0) < 0 && errno == EINTR)
            continue;
    }
    if (helper->output > 0)
        close(helper->output);
    if (helper->messages > 0)
        close(helper->messages);
    *helper = (struct helper){0};
}

char *helper_read_output(struct helper *helper)
{
    char *text = xcalloc(OUTPUT_MAX + 1, 1), rest[4096];
    size_t length = 0;

    for (ssize_t size = 1; size > 0 && length < OUTPUT_MAX; length += (size_t)MAX(size, 0))
        size = read(helper->output, text + length, OUTPUT_MAX - length);
    while (read(helper->output, rest, sizeof(rest)) > 0)
        continue;
    return text;
}
