#include "names.h"

#include "reachd/base/block_device.h"
#include "reachd/base/units.h"

#include <assert.h>
#include <dirent.h>
#include <fnmatch.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

#define DIRECTORIES_MAX 64
/* File times move in ticks, so a directory that changed this recently may change again unseen. */
#define SETTLE_SECONDS 0.05

struct directory {
    char *path;
    ino_t inode; /* 0 while it is missing */
    struct timespec changed;
    bool settled;
};

static bool begins_with(const char *text, const char *prefix)
{
    return strncasecmp(text, prefix, strlen(prefix)) == 0;
}

bool text_is_pattern(const char *text)
{
    return strpbrk(text, "*?[");
}

/* The NSID in nsid:N or NQN#NSID, or 0. */
static uint32_t nsid_in(const char *text)
{
    const char *mark = begins_with(text, NSID_PREFIX) ? strchr(text, ':') : strrchr(text, '#');
    struct error ignored;
    uint64_t nsid = 0;

    if (mark && number_parse(mark + 1, UINT32_MAX - 1, &nsid, &ignored) < 0)
        return 0;
    return (uint32_t)nsid;
}

static int directory_watch(struct names *names, const struct config_node *node, size_t length,
                           struct error *error)
{
    for (size_t i = 0; i < names->directory_count; i++) {
        const char *path = names->directories[i].path;

        if (strlen(path) == length && strncmp(path, node->text, length) == 0)
            return 0;
    }
    if (names->directory_count == DIRECTORIES_MAX)
        return config_fail(node, error, "device names in more than the limit of %d directories",
                           DIRECTORIES_MAX);
    names->directories =
        xreallocarray(names->directories, names->directory_count + 1, sizeof(struct directory));
    names->directories[names->directory_count++] =
        (struct directory){.path = xasprintf("%.*s", (int)length, node->text)};
    return 0;
}

static int path_enter(struct names *names, const struct config_node *node, struct error *error)
{
    const char *path = node->text;
    size_t directory_length = (size_t)(strrchr(path, '/') - path);

    if (strncmp(path, "/dev/", strlen("/dev/")) != 0 || strstr(path, "/../"))
        return config_fail(node, error,
                           "\"%.128s\" is not under /dev; a file's name is only the caller's word, "
                           "so match files with { kind: file }",
                           path);
    if (strcspn(path, "*?[") < directory_length)
        return config_fail(node, error, "only the last part of a path may be a pattern");
    /* Links lead to nodes in /dev itself. */
    if (directory_watch(names, node, strlen("/dev"), error) < 0)
        return -EINVAL;
    return directory_watch(names, node, directory_length, error);
}

static int name_compare(const void *left, const void *right)
{
    const struct name *a = left, *b = right;

    return a->use != b->use ? COMPARE(a->use, b->use) : strcmp(a->node->text, b->node->text);
}

int names_enter(struct names *names, const struct config_node *node, enum name_use use,
                struct name **out, struct error *error)
{
    const char *text = node->text;
    struct name wanted = {.node = node, .use = use};
    struct name **known = tfind(&wanted, &names->by_text, name_compare);

    if (known) {
        *out = *known;
        return 0;
    }
    if (text[0] == '/' && path_enter(names, node, error) < 0)
        return -EINVAL;
    if (text[0] != '/' && !text_is_wwid(text) && !nsid_in(text))
        return config_fail(node, error,
                           "\"%.128s\" names no namespace; write a path under /dev, a wwid, "
                           "NQN#NSID or nsid:N",
                           text);
    if (use == NAME_REMOVABLE && !text_is_wwid(text))
        return config_fail(node, error,
                           "a removable namespace must be named by its wwid, since it may come "
                           "back under another number or path");

    struct name *name = xcalloc(1, sizeof(*name));
    *name = wanted;
    known = tsearch(name, &names->by_text, name_compare);
    assert(known);
    *(names->last ? &names->last->next : &names->first) = name;
    *out = names->last = name;
    return 0;
}

static void name_free(void *entry)
{
    struct name *name = entry;

    free(name->targets);
    free(name->missed);
    free(name);
}

void names_free(struct names *names)
{
    tdestroy(names->by_text, name_free);
    for (size_t i = 0; i < names->directory_count; i++)
        free(names->directories[i].path);
    free(names->directories);
}

/* Returns whether its entries may differ from what they were at the last call. */
static bool directory_refresh(struct directory *directory)
{
    struct timespec now;
    struct stat status;

    clock_gettime(CLOCK_REALTIME, &now);
    if (stat(directory->path, &status) < 0)
        status = (struct stat){0};

    bool same = directory->settled && directory->inode == status.st_ino &&
                directory->changed.tv_sec == status.st_ctim.tv_sec &&
                directory->changed.tv_nsec == status.st_ctim.tv_nsec;
    double age = difftime(now.tv_sec, status.st_ctim.tv_sec) +
                 (double)(now.tv_nsec - status.st_ctim.tv_nsec) / 1e9;
    directory->inode = status.st_ino;
    directory->changed = status.st_ctim;
    directory->settled = age > SETTLE_SECONDS || age < -SETTLE_SECONDS;
    return !same;
}

void names_refresh(struct names *names, struct topology *topology)
{
    uint64_t version = topology_version(topology);
    bool stale = !names->epoch || names->topology != topology || names->topology_version != version;

    for (size_t i = 0; i < names->directory_count; i++)
        stale |= directory_refresh(&names->directories[i]);
    names->topology = topology;
    names->topology_version = version;
    names->epoch += stale;
}

/* 0 if the path leads to no block device. */
static dev_t block_device_at(const char *path)
{
    struct stat status;

    return path[0] == '/' && stat(path, &status) == 0 && S_ISBLK(status.st_mode) ? status.st_rdev
                                                                                 : 0;
}

/* Finds a device that is not NVMe. An unknown NVMe device may be a namespace that TCP reaches. */
static bool other_device_find(const char *path, struct target *out)
{
    dev_t device = block_device_at(path);
    uint64_t offset;

    if (!device || disk_is_nvme(device))
        return false;
    *out = (struct target){.number = device};
    return disk_locate(device, &out->disk, &offset) == 0;
}

static int target_add(struct names *names, struct name *name, const char *text, struct error *error)
{
    struct target target = {0};
    int result = topology_resolve(names->topology, text, &target.window, error);

    if (result < 0 && !other_device_find(text, &target))
        return result;
    name->targets = xreallocarray(name->targets, name->target_count + 1, sizeof(target));
    name->targets[name->target_count++] = target;
    return 0;
}

static bool is_end(struct names *names, const char *path)
{
    struct namespace_window window;
    struct error ignored;

    return block_device_at(path) || topology_resolve(names->topology, path, &window, &ignored) == 0;
}

/*
 * What a pattern finds besides namespaces and block devices, such as a controller, is left out. A
 * block device that does not resolve leaves the whole pattern in doubt.
 */
static int found_path_add(struct names *names, struct name *name, const char *path,
                          struct error *error)
{
    if (name->use != NAME_ANY_CASE && fnmatch(name->node->text, path, FNM_PATHNAME) != 0) {
        if (!name->missed && is_end(names, path))
            name->missed = xstrdup(path);
        return 0;
    }

    int result = target_add(names, name, path, error);
    return result < 0 && block_device_at(path) ? result : 0;
}

static int pattern_targets_add(struct names *names, struct name *name, struct error *error)
{
    const char *text = name->node->text, *last_part = strrchr(text, '/') + 1;
    char *folder = xasprintf("%.*s", (int)(last_part - text), text);
    DIR *listing = opendir(folder);
    const struct dirent *entry;
    int result = 0;

    while (listing && result == 0 && (entry = readdir(listing))) {
        if (fnmatch(last_part, entry->d_name, FNM_PERIOD | FNM_CASEFOLD) != 0 &&
            fnmatch(last_part, entry->d_name, FNM_PERIOD) != 0)
            continue;

        char *path = xasprintf("%s%s", folder, entry->d_name);
        result = found_path_add(names, name, path, error);
        free(path);
    }
    if (listing)
        closedir(listing);
    free(folder);
    if (result == 0 && !name->target_count)
        return error_set(error, ENOENT, "no device matches it");
    return result;
}

int name_resolve(struct names *names, struct name *name, struct error *error)
{
    const char *text = name->node->text;

    name->epoch = names->epoch;
    name->target_count = 0;
    free(name->missed);
    name->missed = NULL;
    name->status = text[0] == '/' && text_is_pattern(text) ? pattern_targets_add(names, name, error)
                                                           : target_add(names, name, text, error);
    if (name->use == NAME_REMOVABLE && name->status == -ENOENT)
        name->status = 0;
    return name->status;
}

static enum truth partition_covers(struct names *names, const struct target *target,
                                   const struct end *end)
{
    struct namespace_window now;
    struct error ignored;

    /* A partition can be resized with no change to any name. */
    if (topology_resolve_device(names->topology, target->window.partition, &now, &ignored) < 0)
        return TRUTH_UNKNOWN;
    if (end->base >= now.offset + now.size || now.offset >= end->base + end->size)
        return TRUTH_NO;

    bool within = end->base >= now.offset && end->base + end->size <= now.offset + now.size;
    return within ? TRUTH_YES : TRUTH_PARTLY;
}

static enum truth target_covers(struct names *names, const struct target *target,
                                const struct end *end)
{
    if (end->kind == END_NAMESPACE) {
        if (target->window.ns != end->ns)
            return TRUTH_NO;
        return target->window.partition ? partition_covers(names, target, end) : TRUTH_YES;
    }
    if (target->window.ns)
        return TRUTH_NO;
    if (target->number == end->number || target->number == end->disk)
        return TRUTH_YES;
    return target->disk == end->number ? TRUTH_PARTLY : TRUTH_NO;
}

/* An NSID that several namespaces have can mean any of them, and no other. */
static bool unresolved_may_mean(const struct name *name, const struct end *end)
{
    if (name->status != -ENOTUNIQ || end->kind != END_NAMESPACE)
        return true;

    uint32_t nsid = name->node->text[0] == '/' ? 0 : nsid_in(name->node->text);
    return !nsid || nsid == end->ns->nsid;
}

enum truth name_covers(struct names *names, struct name *name, const struct end *end)
{
    struct error ignored;
    enum truth most = TRUTH_NO;

    if (end->kind == END_FILE)
        return TRUTH_NO;
    if (name->epoch != names->epoch)
        name_resolve(names, name, &ignored);
    if (name->status < 0)
        return unresolved_may_mean(name, end) ? TRUTH_UNKNOWN : TRUTH_NO;
    for (size_t i = 0; i < name->target_count; i++) {
        enum truth truth = target_covers(names, &name->targets[i], end);

        most = MAX(most, truth);
    }
    return most;
}
