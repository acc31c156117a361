#include "names.h"

#include "reachd/base/util.h"
#include "reachd/nvme/wwid.h"

#include <ctype.h>
#include <errno.h>
#include <fnmatch.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

static bool matches(const char *pattern, const char *word)
{
    return fnmatch(pattern, word, FNM_CASEFOLD | FNM_EXTMATCH) == 0;
}

/* "nvme.img" is a file, and "nguid." a likely slip for "eui." that must not create one. */
static bool is_meant_as_wwid(const char *word)
{
    if (wwid_is_invented(word))
        return matches(".[0-9a-f][0-9a-f][0-9a-f][0-9a-f]-*", strchr(word, '.'));
    return text_is_wwid(word) || matches("nguid.*", word);
}

bool name_is_of_namespace(const char *word)
{
    if (matches("nqn.*#*", word))
        return true;
    return !strchr(word, '/') && (matches("@(nsid:|nqn.)*", word) || is_meant_as_wwid(word) ||
                                  matches("*#+([0-9])", word));
}

bool name_has_extension(const char *word)
{
    const char *dot = strrchr(word, '.');

    return dot && dot != word && dot[1];
}

/* A node's own name may be misleading, as in a container; its number is not. */
char *nvme_device_path(const char *path, const struct stat *status)
{
    if (!S_ISBLK(status->st_mode) && !S_ISCHR(status->st_mode))
        return NULL;

    char *link = xasprintf("/sys/dev/%s/%u:%u", S_ISBLK(status->st_mode) ? "block" : "char",
                           major(status->st_rdev), minor(status->st_rdev));
    char *device = realpath(link, NULL);
    const char *name = strrchr(device ? device : path, '/') + 1;
    char *result = NULL;

    if (matches("@(nvme|ng)+([0-9])n+([0-9])?(p+([0-9]))", name))
        result = xasprintf("/dev/%s", name);
    free(device);
    free(link);
    return result;
}

char *path_of_new_file(const char *word)
{
    const char *slash = strrchr(word, '/');
    const char *name = slash ? slash + 1 : word;
    char *copy = xstrdup(word);
    char *directory = *name ? realpath(dirname(copy), NULL) : NULL;
    int code = *name ? errno : ENOENT;
    char *path = directory ? xasprintf("%s/%s", directory[1] ? directory : "", name) : NULL;

    free(directory);
    free(copy);
    errno = code;
    return path;
}

char *path_unescape(const char *name)
{
    char *path = xstrdup(name), *out = path;

    while (*name) {
        if (strncmp(name, "\\x", 2) == 0 && isxdigit((unsigned char)name[2]) &&
            isxdigit((unsigned char)name[3])) {
            *out++ = (char)strtol((char[]){name[2], name[3], '\0'}, NULL, 16);
            name += strlen("\\xNN");
        } else {
            *out++ = *name++;
        }
    }
    *out = '\0';
    return path;
}

bool path_is_for_devices(const char *path)
{
    return fnmatch("/dev/*", path, 0) == 0 && fnmatch("/dev/shm/*", path, 0) != 0;
}
