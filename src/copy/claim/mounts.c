#include "mounts.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

/* A file system such as btrfs shows a made-up device number, and the real one only by name. */
static bool names_device(const char *number, const char *source, dev_t device)
{
    char wanted[32];
    struct stat status;

    snprintf(wanted, sizeof(wanted), "%u:%u", major(device), minor(device));
    if (strcmp(number, wanted) == 0)
        return true;
    return strncmp(number, "0:", 2) == 0 && strncmp(source, "/dev/", strlen("/dev/")) == 0 &&
           stat(source, &status) == 0 && S_ISBLK(status.st_mode) && status.st_rdev == device;
}

/* ID PARENT MAJOR:MINOR ROOT POINT OPTIONS [TAG...] - TYPE SOURCE SUPERBLOCK-OPTIONS */
static void consider_line(const char *line, dev_t device, struct mount_use *use)
{
    char number[32], point[sizeof(use->point)], source[256], mode[3];
    const char *separator = strstr(line, " - ");

    if (!separator || sscanf(line, "%*s %*s %31s %*s %255s", number, point) != 2 ||
        sscanf(separator, " - %*s %255s %2s", source, mode) != 2 ||
        !names_device(number, source, device))
        return;
    if (!use->mounted)
        memcpy(use->point, point, sizeof(point));
    use->mounted = true;
    use->writable |= strcmp(mode, "ro") != 0;
}

struct mount_use mount_find(const struct disk_node *node)
{
    /* A service may have a mount namespace of its own; process 1 has the host's. */
    static const char *const tables[] = {"/proc/self/mountinfo", "/proc/1/mountinfo"};
    struct mount_use use = {0};
    char *line = NULL;
    size_t size = 0;

    for (size_t i = 0; i < ARRAY_SIZE(tables) && !use.mounted; i++) {
        FILE *table = fopen(tables[i], "re");

        if (!table)
            continue;
        while (getline(&line, &size, table) > 0)
            consider_line(line, node->device, &use);
        fclose(table);
    }
    free(line);
    return use;
}
