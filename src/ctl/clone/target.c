#include "target.h"

#include "../request/names.h"
#include "image.h"
#include "source.h"

#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PARTIAL ".reachctl-partial"
#define NEW_FILE_MODE 0600 /* an image is as private as its disk */

static int file_failed(const char *action, const char *path, struct error *error)
{
    return error_set(error, errno == EACCES ? EACCES : EIO, "cannot %s %s: %s", action, path,
                     strerror(errno));
}

static int open_file(struct target *target, struct error *error)
{
    const struct container *promised = container_of_path(target->name);
    struct flock lock = {.l_type = F_WRLCK};
    int fd = target_descriptor(target);

    target->path =
        access(target->name, F_OK) == 0 ? xstrdup(target->name) : path_unescape(target->name);
    target->partial = xasprintf("%s" PARTIAL, target->path);
    target->exists = access(target->path, F_OK) == 0;
    target->old_format = container_of_file(fd);
    target->kind = promised == container_named("qcow2") ? TARGET_QCOW2 : TARGET_RAW;
    if (target->kind == TARGET_RAW && promised != raw_container)
        return error_set(error, ENOTSUP,
                         "%s is named as if it were %s, but clone writes only raw and qcow2 images",
                         target->name, promised->description);
    if (fnmatch("/proc/*", target->path, 0) == 0 ||
        fnmatch("/dev/@(fd/*|std*)", target->path, FNM_EXTMATCH) == 0)
        return error_set(error, EINVAL, "%s is a file without a name", target->name);
    if (fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK)
        return error_set(error, EBUSY, "%s is in use: another program has locked it", target->name);
    return 0;
}

int target_open(struct target *target, struct ctl *ctl, const char *word, struct error *error)
{
    json_object *name = NULL;
    struct error ignored;

    if (strcmp(word, "-") == 0)
        return error_set(error, EINVAL, "clone does not write to standard output; copy does");

    int result = files_add(&target->files, ctl, word, ROLE_TRIAL_DESTINATION, &name, error);
    if (result == 0)
        target->name = xstrdup(json_object_get_string(name));
    json_object_put(name);
    if (result < 0)
        return result;
    result =
        target->files.count
            ? sketch_open_descriptor(&target->sketch, target_descriptor(target), error)
            : sketch_open_namespace(&target->sketch, ctl, target->name, LOOK_SECONDS, 0, error);
    if (result == 0 && target->sketch.kind == DISK_IMAGE)
        result = open_file(target, error);

    /* A disk that cannot be read may well be one that can be written. */
    if (result == 0 && target->sketch.readable &&
        survey_take(&target->sketch, SURVEY_CONTENTS, &target->survey, &ignored) < 0) {
        survey_free(&target->survey);
        target->sketch.readable = false;
    }
    return result;
}

static bool partial_is_ours(const struct target *target)
{
    struct stat named, own;

    return lstat(target->partial, &named) == 0 && fstat(target->partial_fd, &own) == 0 &&
           named.st_dev == own.st_dev && named.st_ino == own.st_ino;
}

void target_close(struct target *target)
{
    export_close(&target->export);
    if (target->partial_fd > 0 && partial_is_ours(target))
        unlink(target->partial);
    if (target->partial_fd > 0)
        close(target->partial_fd);
    survey_free(&target->survey);
    sketch_close(&target->sketch);
    files_close(&target->files);
    free(target->partial);
    free(target->path);
    free(target->name);
}

static int create_partial(struct target *target, struct error *error)
{
    unlink(target->partial); /* an interrupted clone may have left it */
    target->partial_fd =
        open(target->partial, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, NEW_FILE_MODE);
    return target->partial_fd < 0 ? file_failed("create", target->partial, error) : 0;
}

bool target_would_remove(const struct target *target, const char *path)
{
    struct stat partial, other;

    return lstat(target->partial, &partial) == 0 && stat(path, &other) == 0 &&
           partial.st_dev == other.st_dev && partial.st_ino == other.st_ino;
}

int target_create_file(struct target *target, uint64_t size, struct error *error)
{
    int result = create_partial(target, error);

    if (result < 0 || target->kind == TARGET_RAW || size == SKETCH_ROOM)
        return result;

    struct export_request request = {HELPER_FILE, target->partial_fd, "qcow2", true};
    if (image_create(target->partial_fd, MAX(size, target->length), error) < 0 ||
        export_start(&target->export, &request, error) < 0)
        return error_set(error, error->code, "cannot create %s: %s", target->name, error->message);
    return 0;
}

static int check_partial(const struct target *target, struct error *error)
{
    if (partial_is_ours(target))
        return 0;
    return error_set(error, EBUSY, "%s was removed or replaced meanwhile", target->partial);
}

/* A qcow2 image needs its size from the start, so a stream has been written as a raw one. */
static int convert_partial(struct target *target, struct error *error)
{
    int raw = target->partial_fd;
    int result = create_partial(target, error) ?: image_convert(raw, target->partial_fd, error);

    close(raw);
    return result;
}

static int complete_partial(struct target *target, uint64_t length, struct error *error)
{
    if (target_is_served(target))
        return export_finish(&target->export, error);
    if (ftruncate(target->partial_fd, (off_t)length) < 0)
        return file_failed("set the length of", target->partial, error);
    return target->kind == TARGET_QCOW2 ? convert_partial(target, error) : 0;
}

/* A file that is replaced keeps its mode and, if we may give it away, its owner. */
static int inherit_rights(const struct target *target, struct error *error)
{
    struct stat old;

    if (!target->exists || fstat(target_descriptor(target), &old) < 0)
        return 0;

    bool same_owners = fchown(target->partial_fd, old.st_uid, old.st_gid) == 0;
    if (fchmod(target->partial_fd, old.st_mode & (same_owners ? 0777 : 0707)) < 0 && errno != EPERM)
        return file_failed("set the mode of", target->partial, error);
    return 0;
}

static int give_name(const struct target *target, struct error *error)
{
    unsigned flags = target->exists ? 0 : RENAME_NOREPLACE;

    if (check_partial(target, error) < 0)
        return -EBUSY;
    if (renameat2(AT_FDCWD, target->partial, AT_FDCWD, target->path, flags) < 0 &&
        (errno != EINVAL || rename(target->partial, target->path) < 0))
        return file_failed("give the image the name", target->name, error);

    char *copy = xstrdup(target->path);
    int result = files_sync_directory(dirname(copy), target->partial_fd, error);

    free(copy);
    return result;
}

int target_publish_file(struct target *target, uint64_t length, struct error *error)
{
    int result =
        check_partial(target, error) ?: complete_partial(target, MAX(length, target->length), error) ?: inherit_rights(target, error);

    if (result == 0 && fsync(target->partial_fd) < 0)
        result = file_failed("flush", target->partial, error);
    if (result < 0)
        return error_set(error, -result, "%s was not written: %s", target->name, error->message);
    return give_name(target, error);
}
