#include "writers.h"

#include "reachd/base/util.h"
#include "registry.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/fanotify.h>
#include <sys/queue.h>
#include <sys/vfs.h>
#include <unistd.h>

#ifndef AT_HANDLE_FID
#define AT_HANDLE_FID 0x200 /* Linux 6.5: a handle that only identifies a file */
#endif

/* A file as fanotify's events name it. */
struct file_id {
    fsid_t file_system;
    int type;
    unsigned length;
    unsigned char bytes[MAX_HANDLE_SZ];
};

struct writers {
    struct registry_entry entry;
    size_t direct; /* jobs that write to the file itself */
    bool is_watched;

    /* `reports.mutex` guards the rest. */
    size_t indirect;
    struct write_counts counts;
    struct file_id id;
    LIST_ENTRY(writers) link;
};

static struct registry files = {.entry_size = sizeof(struct writers)};

/* One fanotify group serves the process, because closing one takes milliseconds. */
static struct {
    pthread_once_t once;
    int fd;
    pthread_mutex_t mutex;
    LIST_HEAD(, writers) watched;
} reports = {.once = PTHREAD_ONCE_INIT, .mutex = PTHREAD_MUTEX_INITIALIZER};

static void open_reports(void)
{
    reports.fd =
        fanotify_init(FAN_CLASS_NOTIF | FAN_REPORT_FID | FAN_NONBLOCK | FAN_CLOEXEC, O_RDONLY);
}

static bool names_file(const struct fanotify_event_info_fid *info, const struct file_id *id)
{
    const struct file_handle *handle = (const struct file_handle *)info->handle;

    return memcmp(&info->fsid, &id->file_system, sizeof(info->fsid)) == 0 &&
           handle->handle_type == id->type && handle->handle_bytes == id->length &&
           memcmp(handle->f_handle, id->bytes, id->length) == 0;
}

/* Events follow each other at multiples of four bytes, so the header is copied to align it. */
static size_t count_event(const char *bytes, pid_t self)
{
    struct fanotify_event_metadata event;
    struct writers *writers;

    memcpy(&event, bytes, sizeof(event));
    if (event.pid == self || event.event_len == event.metadata_len)
        return event.event_len;
    LIST_FOREACH(writers, &reports.watched, link) {
        if (!writers->indirect &&
            names_file((const void *)(bytes + event.metadata_len), &writers->id))
            writers->counts.foreign++;
    }
    return event.event_len;
}

/* Locks the reports, and counts all that have arrived. Linux merges those of one process. */
static void enter_reports(void)
{
    char buffer[4096] __attribute__((aligned(8)));
    ssize_t length;

    pthread_mutex_lock(&reports.mutex);
    while (!LIST_EMPTY(&reports.watched) &&
           (length = read(reports.fd, buffer, sizeof(buffer))) > 0) {
        pid_t self = getpid();

        for (size_t at = 0; at < (size_t)length;)
            at += count_event(buffer + at, self);
    }
}

static void leave_reports(void)
{
    pthread_mutex_unlock(&reports.mutex);
}

static bool identify(int fd, struct file_id *id)
{
    struct file_handle *handle = xcalloc(1, sizeof(*handle) + MAX_HANDLE_SZ);
    struct statfs file_system;
    int mount;

    handle->handle_bytes = MAX_HANDLE_SZ;

    bool known = fstatfs(fd, &file_system) == 0 &&
                 (name_to_handle_at(fd, "", handle, &mount, AT_EMPTY_PATH | AT_HANDLE_FID) == 0 ||
                  name_to_handle_at(fd, "", handle, &mount, AT_EMPTY_PATH) == 0);
    if (known) {
        *id = (struct file_id){file_system.f_fsid, handle->handle_type, handle->handle_bytes, {0}};
        memcpy(id->bytes, handle->f_handle, id->length);
    }
    free(handle);
    return known;
}

static bool start_watching(struct writers *writers, int fd)
{
    pthread_once(&reports.once, open_reports);
    if (reports.fd < 0 || !identify(fd, &writers->id) ||
        fanotify_mark(reports.fd, FAN_MARK_ADD, FAN_MODIFY, fd, NULL) < 0)
        return false;
    pthread_mutex_lock(&reports.mutex);
    LIST_INSERT_HEAD(&reports.watched, writers, link);
    leave_reports();
    return true;
}

static void stop_watching(struct writers *writers, int fd)
{
    fanotify_mark(reports.fd, FAN_MARK_REMOVE, FAN_MODIFY, fd, NULL);
    enter_reports();
    LIST_REMOVE(writers, link);
    leave_reports();
    writers->is_watched = false;
}

struct writers *writers_get(struct store file)
{
    struct writers *writers = registry_enter(&files, file);

    registry_unlock(&writers->entry);
    return writers;
}

void writers_put(struct writers *writers)
{
    registry_lock(&writers->entry);
    registry_leave(&files, &writers->entry);
}

void writers_begin(struct writers *writers, int fd)
{
    registry_lock(&writers->entry);
    if (fd >= 0 && writers->direct++ == 0)
        writers->is_watched = start_watching(writers, fd);
    enter_reports();
    writers->indirect += fd < 0;
    writers->counts.begun++;
    leave_reports();
    registry_unlock(&writers->entry);
}

void writers_end(struct writers *writers, int fd)
{
    registry_lock(&writers->entry);
    if (fd >= 0 && --writers->direct == 0 && writers->is_watched)
        stop_watching(writers, fd);
    enter_reports();
    writers->indirect -= fd < 0;
    writers->counts.ended++;
    leave_reports();
    registry_unlock(&writers->entry);
}

struct write_counts writers_count(struct writers *writers)
{
    enter_reports();

    struct write_counts counts = writers->counts;
    leave_reports();
    return counts;
}
