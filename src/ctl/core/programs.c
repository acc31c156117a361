#include "programs.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

char *program_find(const char *name, struct error *error)
{
    static const char *const directories[] = {".", "../sbin", "../libexec/reachd"};
    char *self = realpath("/proc/self/exe", NULL);
    const char *directory = self ? dirname(self) : NULL;
    char *path = NULL;

    for (size_t i = 0; directory && !path && i < ARRAY_SIZE(directories); i++) {
        path = xasprintf("%s/%s/%s", directory, directories[i], name);
        if (access(path, X_OK) < 0) {
            free(path);
            path = NULL;
        }
    }
    free(self);
    if (!path)
        error_format(error, EIO,
                     "cannot find %s beside reachctl, in ../sbin or in ../libexec/reachd", name);
    return path;
}
