/* A destination of a clone: a disk, or an image file that gets its name only when it is whole. */
#pragma once

#include "../look/container.h"
#include "../look/survey.h"
#include "../request/files.h"
#include "export.h"

enum target_kind {
    TARGET_DISK, /* a namespace, a partition or another block device */
    TARGET_RAW,
    TARGET_QCOW2,
};

struct target {
    enum target_kind kind;
    char *name;
    struct files files; /* has the device, the old file or a stand-in for a new one, if any */
    struct sketch sketch;
    struct survey survey; /* of what it holds now */

    /* The rest is for files. */
    char *path;
    bool exists;
    const struct container *old_format;
    uint64_t length; /* that the disk in it needs at least */
    char *partial;   /* the path at which it is written */
    int partial_fd;
    struct export export;
};

/* Looks at what `word` stands for, and changes nothing. Close the target also if this fails. */
int target_open(struct target *target, struct ctl *ctl, const char *word, struct error *error);
/* Removes a file that has not been given its name. */
void target_close(struct target *target);

static inline int target_descriptor(const struct target *target)
{
    return target->files.count ? target->files.fds[0] : -1;
}

/* Whether the job writes to `export`, and not to the file itself. */
static inline bool target_is_served(const struct target *target)
{
    return target->export.server.pid != 0;
}

/* Makes the file that the job writes to. `size` is that of the source's sketch. */
int target_create_file(struct target *target, uint64_t size, struct error *error);
/* Once the job is done: cuts the disk in the file to `length`, flushes it and gives it its name. */
int target_publish_file(struct target *target, uint64_t length, struct error *error);
/* Whether making the partial file would remove the file at `path`. */
bool target_would_remove(const struct target *target, const char *path);
