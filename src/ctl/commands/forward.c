#include "../core/programs.h"
#include "local_commands.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int forward(const struct ctl *ctl)
{
    struct error error;
    char *path = program_find("reachctl-local", &error);

    if (path) {
        execv(path, ctl->arguments);
        error_format(&error, EIO, "cannot run %s: %s", path, strerror(errno));
    }
    free(path);
    return ctl_fail(ctl, &error);
}

int clone_run(struct ctl *ctl)
{
    return forward(ctl);
}

int doctor_run(struct ctl *ctl)
{
    return forward(ctl);
}

int policy_run(struct ctl *ctl)
{
    return forward(ctl);
}
