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
    if (length + strlen("/") + strlen(name) >= PATH_MAX)
        return -ENAMETOOLONG;
    walk->done[length] = '/';
    memcpy(walk->done + length + 1, name, strlen(name) + 1);
    return 0;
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

/* In a container, a device may be mounted singly; a folder must be of /dev's own file system. */
static int check_folder(const struct stat *folder)
{
    struct stat dev;

    if (stat(DEV, &dev) < 0)
        return -errno;
    return folder->st_dev == dev.st_dev ? 0 : -EXDEV;
}

static int look_at(const struct walk *walk, struct stat *out)
{
    if (!walk->done[0] || strcmp(walk->done, DEV) == 0) {
        *out = (struct stat){.st_mode = S_IFDIR};
        return 0;
    }
    if (lstat(walk->done, out) < 0)
        return -errno;
    return S_ISDIR(out->st_mode) ? check_folder(out) : 0;
}

int device_node_stat(const char *path, struct stat *out)
{
    struct walk walk;

    walk.done[0] = '\0';
    walk.links = 0;
    if ((size_t)snprintf(walk.rest, sizeof(walk.rest), "%s", path) >= sizeof(walk.rest))
        return -ENAMETOOLONG;
    for (char *rest = walk.rest; rest;) {
        int result = enter(&walk, strsep(&rest, "/"));

        if (result == 0)
            result = look_at(&walk, out);
        if (result == 0 && S_ISLNK(out->st_mode)) {
            result = follow(&walk, rest);
            rest = walk.rest;
        }
        if (result < 0)
            return result;
    }
    return 0;
}
