#include "reachd/base/attribute.h"

#include "reachd/base/util.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

char *attribute_text(int directory, const char *name, const char *attribute, char *out, size_t size)
{
    char path[2 * NAME_MAX];

    snprintf(path, sizeof(path), "%s/%s", name, attribute);
    int fd = openat(directory, path, O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? 0 : read(fd, out, size - 1);
    if (fd >= 0)
        close(fd);
    out[MAX(length, 0)] = '\0';
    out[strcspn(out, "\n")] = '\0';
    return out;
}

uint64_t attribute_number(int directory, const char *name, const char *attribute)
{
    char text[32];

    return strtoull(attribute_text(directory, name, attribute, text, sizeof(text)), NULL, 10);
}

dev_t attribute_device(int directory, const char *name, const char *attribute)
{
    char text[32], *colon;
    unsigned long major =
        strtoul(attribute_text(directory, name, attribute, text, sizeof(text)), &colon, 10);

    return *colon == ':' ? makedev(major, strtoul(colon + 1, NULL, 10)) : 0;
}
