#include "sketch.h"

#include "reachd/base/attribute.h"
#include "reachd/base/block_device.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define MOST_AT_ONCE MIB

static int out_of_room(struct error *error)
{
    return error_set(error, EIO, "cannot keep a part of a disk in memory: %s", strerror(errno));
}

int sketch_open(struct sketch *sketch, uint64_t size, struct error *error)
{
    struct rlimit limit;

    *sketch = (struct sketch){.fd = memfd_create("sketch", MFD_CLOEXEC),
                              .size = size,
                              .readable = true,
                              .editable = true};
    /* The limit holds for files in memory too, and going past it raises a signal. */
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur < SKETCH_ROOM)
        return error_set(error, EDQUOT,
                         "cannot look at a disk under a limit on the size of files: "
                         "lift it with ulimit -f unlimited");
    return sketch->fd < 0 || ftruncate(sketch->fd, SKETCH_ROOM) < 0 ? out_of_room(error) : 0;
}

void sketch_close(struct sketch *sketch)
{
    if (sketch->fd > 0)
        close(sketch->fd);
    *sketch = (struct sketch){0};
}

void sketch_read(const struct sketch *sketch, uint64_t offset, void *data, size_t length)
{
    if (pread(sketch->fd, data, length, (off_t)offset) != (ssize_t)length)
        memset(data, 0, length);
}

int sketch_write(struct sketch *sketch, uint64_t offset, const void *data, size_t length,
                 struct error *error)
{
    void *zeroes = data ? NULL : xcalloc(length + 1, 1);
    ssize_t written = pwrite(sketch->fd, data ? data : zeroes, length, (off_t)offset);
    int result = written == (ssize_t)length ? 0 : out_of_room(error);

    free(zeroes);
    return result;
}

static int fetch_from_descriptor(struct sketch *sketch, uint64_t offset, uint64_t length,
                                 struct error *error)
{
    void *data = xcalloc(length, 1);
    ssize_t size = pread(sketch->from, data, length, (off_t)offset);
    int result = size == (ssize_t)length
                     ? sketch_write(sketch, offset, data, length, error)
                     : error_set(error, EIO, "cannot read at offset %ju: %s", (uintmax_t)offset,
                                 size < 0 ? strerror(errno) : "it ends before that");

    free(data);
    return result;
}

static int describe_device(struct sketch *sketch, dev_t number, struct error *error)
{
    struct partition partition;
    char path[64];
    int block_size;

    if (ioctl(sketch->from, BLKGETSIZE64, &sketch->size) < 0 ||
        ioctl(sketch->from, BLKSSZGET, &block_size) < 0)
        return error_set(error, EIO, "cannot find the size of the device: %s", strerror(errno));
    sketch->block_size = (uint32_t)block_size;
    sketch->kind = partition_read(number, &partition) == 0 ? DISK_PARTITION : DISK_WHOLE;
    if (sketch->kind == DISK_PARTITION)
        number = partition.disk;
    snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(number), minor(number));
    attribute_text(AT_FDCWD, path, "device/model", sketch->model, sizeof(sketch->model));
    return 0;
}

int sketch_open_descriptor(struct sketch *sketch, int fd, struct error *error)
{
    struct stat status;
    int result = sketch_open(sketch, 0, error);

    if (result < 0)
        return result;
    if (fstat(fd, &status) < 0 || !(S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)))
        return error_set(error, EINVAL, "it is neither a regular file nor a block device");
    sketch->fetch = fetch_from_descriptor;
    sketch->from = fd;
    sketch->size = MIN((uint64_t)status.st_size, SKETCH_ROOM - 1);
    return S_ISBLK(status.st_mode) ? describe_device(sketch, status.st_rdev, error) : 0;
}

/* Takes over `extent`, the parameters that say what to read. With none, nothing is read. */
static int call_look(struct sketch *sketch, json_object *extent, json_object **reply,
                     struct error *error)
{
    struct ctl *ctl = sketch->context;
    struct client_call call = {.method = "Look",
                               .parameters = extent,
                               .fds = &sketch->fd,
                               .fd_count = json_object_object_length(extent) > 0};

    put_text(call.parameters, "name", sketch->name);
    put_text(call.parameters, "label", ctl_option(ctl, "label"));
    put_number(call.parameters, "timeout_ms", (uint64_t)(sketch->timeout * 1000));
    if (call.fd_count)
        put_number(call.parameters, "fd", 0);

    int result = ctl_connect(ctl, error) ?: client_call(ctl->client, &call, reply, error);
    json_object_put(call.parameters);
    if (result == -ECONNRESET) {
        client_close(ctl->client);
        ctl->client = NULL;
    }
    return result;
}

static int fetch_from_daemon(struct sketch *sketch, uint64_t offset, uint64_t length,
                             struct error *error)
{
    json_object *reply = NULL, *extent = json_object_new_object();

    put_number(extent, "offset", offset);
    put_number(extent, "length", length);

    int result = call_look(sketch, extent, &reply, error);
    json_object_put(reply);
    return result;
}

int sketch_open_namespace(struct sketch *sketch, struct ctl *ctl, const char *name, double timeout,
                          uint64_t head, struct error *error)
{
    int result = sketch_open(sketch, 0, error);

    if (result < 0)
        return result;
    sketch->fetch = fetch_from_daemon;
    sketch->context = ctl;
    sketch->name = name;
    sketch->timeout = timeout;

    json_object *reply = NULL, *extent = json_object_new_object();
    if (head)
        put_number(extent, "head", align_up(head, (uint64_t)getpagesize()));
    result = call_look(sketch, extent, &reply, error);
    if (result < 0)
        return result;
    sketch->kind = get_flag(reply, "partition") ? DISK_PARTITION : DISK_WHOLE;
    sketch->size = MIN(get_number(reply, "size"), SKETCH_ROOM - 1);
    sketch->block_size = (uint32_t)get_number(reply, "block_size");
    sketch->has_metadata = get_number(reply, "metadata_size") > 0;
    /* A disk that has failed a read is not given another. */
    sketch->readable = get_flag(reply, "readable") && (!head || sketch_has(sketch, 0));
    sketch->editable = get_flag(reply, "editable");
    snprintf(sketch->model, sizeof(sketch->model), "%s", get_text(reply, "model"));
    json_object_put(reply);
    return 0;
}

/* Fetched pages are the file's data, even if they hold zeroes, and all others are its holes. */
static uint64_t seek(const struct sketch *sketch, uint64_t offset, int whence)
{
    off_t found = lseek(sketch->fd, (off_t)offset, whence);

    return found < 0 ? SKETCH_ROOM : (uint64_t)found;
}

bool sketch_has(const struct sketch *sketch, uint64_t offset)
{
    return offset < SKETCH_ROOM && seek(sketch, offset, SEEK_DATA) == offset;
}

int sketch_fetch(struct sketch *sketch, uint64_t offset, uint64_t length, struct error *error)
{
    uint64_t unit = MAX((uint64_t)getpagesize(), sketch->block_size);
    uint64_t end = MIN(align_up(offset + length, unit), sketch->size);
    int result = 0;

    if (!sketch->fetch || offset >= sketch->size)
        return 0;
    for (uint64_t at = align_down(offset, unit); result == 0 && at < end;) {
        uint64_t next = at + MIN(end - at, MOST_AT_ONCE);

        if (sketch_has(sketch, at)) {
            next = seek(sketch, at, SEEK_HOLE);
        } else {
            next = MIN(next, seek(sketch, at, SEEK_DATA));
            result = sketch->fetch(sketch, at, next - at, error);
        }
        at = next;
    }
    return result;
}

int sketch_duplicate(const struct sketch *sketch, struct sketch *copy, struct error *error)
{
    int result = sketch_open(copy, sketch->size, error);

    copy->from = sketch->fd;
    for (uint64_t at = 0; result == 0 && (at = seek(sketch, at, SEEK_DATA)) < SKETCH_ROOM;) {
        uint64_t length = MIN(seek(sketch, at, SEEK_HOLE) - at, MOST_AT_ONCE);

        result = fetch_from_descriptor(copy, at, length, error);
        at += length;
    }
    return result;
}
