#include "device_node.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DEV "/dev"
#define MAX_LINKS 8

struct walk {
    char done[PATH_MAX]; /* free of links and dots; empty for the root */
    char rest[PATH_MAX];
    int links;
};

static int enter(struct walk *walk, const char *name)
{
    size_t length = strlen(walk->done);
    char *last = strrchr(walk->done, '/');

    if (strcmp(name, "..") == 0 && last)
        *last = '\0';
    if (!name[0] || strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
        return 0;
    if (!length && strcmp(name, "dev") != 0)
        return -EXDEV;
    return (size_t)snprintf(walk->done + length, PATH_MAX - length, "/%s", name) < PATH_MAX - length
               ? 0
               : -ENAMETOOLONG;
}

/* Puts the target of the link at `done` in front of `remainder`. */
static int follow(struct walk *walk, const char *remainder)
{
    char target[PATH_MAX];
    ssize_t length = readlink(walk->done, target, sizeof(target) - 1);

    if (length <= 0 || ++walk->links > MAX_LINKS)
        return -ELOOP;

    size_t room = sizeof(target) - (size_t)length;
    if ((size_t)snprintf(target + length, room, "/%s", remainder ? remainder : "") >= room)
        return -ENAMETOOLONG;
    memcpy(walk->rest, target, sizeof(target));
    if (target[0] == '/')
        walk->done[0] = '\0';
    return enter(walk, "..");
}

int device_node_stat(const char *path, struct stat *out)
{
    struct walk walk = {0};
    struct stat dev;

    if ((size_t)snprintf(walk.rest, sizeof(walk.rest), "%s", path) >= sizeof(walk.rest))
        return -ENAMETOOLONG;
    if (stat(DEV, &dev) < 0)
        return -errno;
    for (char *rest = walk.rest; rest;) {
        int result = enter(&walk, strsep(&rest, "/"));

        if (result == 0 && lstat(walk.done[0] ? walk.done : DEV, out) < 0)
            result = -errno;
        /* In a container, a device may be mounted singly. */
        if (result == 0 && S_ISDIR(out->st_mode) && out->st_dev != dev.st_dev)
            result = -EXDEV;
        if (result == 0 && S_ISLNK(out->st_mode)) {
            result = follow(&walk, rest);
            rest = walk.rest;
        }
        if (result < 0)
            return result;
    }
    return 0;
}
