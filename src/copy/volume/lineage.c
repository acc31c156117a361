#include "lineage.h"

#include "reachd/base/attribute.h"
#include "reachd/base/block_device.h"

#include <dirent.h>
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

/* A controller may take two keep-alive timeouts to miss its host, and the host one to miss it. */
#define TIMEOUTS_TO_NOTICE 3
/* Linux's default stands in where keep-alive is off, and so gives no bound. */
#define USUAL_KEEP_ALIVE 5

struct sysfs_path {
    char text[64];
};

static struct sysfs_path sysfs_path(dev_t device, const char *entry)
{
    struct sysfs_path path;

    snprintf(path.text, sizeof(path.text), "/sys/dev/block/%u:%u/%s", major(device), minor(device),
             entry);
    return path;
}

static char *read_volume_name(dev_t device)
{
    char name[DM_NAME_LEN], uuid[DM_UUID_LEN];
    struct sysfs_path folder = sysfs_path(device, "dm");
    struct volume_name volume;

    attribute_text(AT_FDCWD, folder.text, "name", name, sizeof(name));
    attribute_text(AT_FDCWD, folder.text, "uuid", uuid, sizeof(uuid));
    return mapper_name_volume(name, uuid, &volume) ? xstrdup(volume.full) : NULL;
}

static void add_device(struct lineage *lineage, dev_t device)
{
    for (size_t i = 0; i < lineage->count; i++) {
        if (lineage->devices[i].device == device)
            return;
    }
    if (!device || lineage->count == LINEAGE_MAX_DEVICES) {
        lineage->incomplete = true;
        return;
    }
    lineage->devices =
        xreallocarray(lineage->devices, lineage->count + 1, sizeof(*lineage->devices));
    lineage->devices[lineage->count++] =
        (struct lineage_device){.device = device, .volume = read_volume_name(device)};
}

/* Returns whether the disk is built from any. */
static bool add_lower_devices(struct lineage *lineage, dev_t disk)
{
    DIR *folder = opendir(sysfs_path(disk, "slaves").text);
    bool any = false;

    if (!folder) {
        lineage->incomplete = true;
        return false;
    }
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (entry->d_name[0] == '.')
            continue;
        add_device(lineage, attribute_device(dirfd(folder), entry->d_name, "dev"));
        any = true;
    }
    closedir(folder);
    return any;
}

/* Linux stops a PCIe controller before it gives a command up. Over a fabric it cannot. */
static double controller_linger(const char *folder)
{
    char transport[16];

    attribute_text(AT_FDCWD, folder, "transport", transport, sizeof(transport));
    if (!transport[0] || strcmp(transport, "pcie") == 0)
        return 0;

    uint64_t timeout = attribute_number(AT_FDCWD, folder, "kato");
    return (double)(TIMEOUTS_TO_NOTICE * (timeout ? timeout : USUAL_KEEP_ALIVE));
}

/* A namespace's parent is its controller or, with multipath, a subsystem that lists them. */
static double namespace_linger(dev_t disk)
{
    double longest = controller_linger(sysfs_path(disk, "device").text);
    glob_t paths = {0};

    glob(sysfs_path(disk, "device/nvme*[0-9]").text, GLOB_NOSORT, NULL, &paths);
    for (size_t i = 0; i < paths.gl_pathc; i++) {
        bool is_namespace = strchr(strrchr(paths.gl_pathv[i], '/') + strlen("/nvme"), 'n');
        double linger = is_namespace ? 0 : controller_linger(paths.gl_pathv[i]);

        longest = MAX(longest, linger);
    }
    globfree(&paths);
    return longest;
}

static enum lineage_role explore(struct lineage *lineage, size_t index)
{
    struct lineage_device *entry = &lineage->devices[index];

    if (disk_locate(entry->device, &entry->disk, &entry->start) < 0) {
        lineage->incomplete = true;
        return LINEAGE_OTHER;
    }

    dev_t device = entry->device, disk = entry->disk;
    if (!disk_is_nvme(device))
        return add_lower_devices(lineage, disk) ? LINEAGE_LAYER : LINEAGE_OTHER;

    double linger = namespace_linger(disk);
    lineage->linger = MAX(lineage->linger, linger);
    return LINEAGE_NVME;
}

void lineage_read(dev_t device, struct lineage *out)
{
    *out = (struct lineage){0};
    add_device(out, device);
    for (size_t i = 0; i < out->count; i++) {
        enum lineage_role role = explore(out, i); /* may move the array */

        out->devices[i].role = role;
    }
}

void lineage_free(struct lineage *lineage)
{
    for (size_t i = 0; i < lineage->count; i++)
        free(lineage->devices[i].volume);
    free(lineage->devices);
    *lineage = (struct lineage){0};
}

bool lineage_equal(const struct lineage *a, const struct lineage *b)
{
    bool equal = a->count == b->count && a->incomplete == b->incomplete && a->linger == b->linger;

    for (size_t i = 0; equal && i < a->count; i++) {
        const struct lineage_device *x = &a->devices[i], *y = &b->devices[i];

        equal = x->device == y->device && x->role == y->role && x->disk == y->disk &&
                x->start == y->start &&
                strcmp(x->volume ? x->volume : "", y->volume ? y->volume : "") == 0;
    }
    return equal;
}
