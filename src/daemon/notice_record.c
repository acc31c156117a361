#include "notice_record.h"

#include "reachd/base/log.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/status.h"
#include "reachd/transport/notices.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define BOOT_ID_LENGTH 36

struct notice_record {
    struct loop *loop;
    DIR *folder;
    char boot_id[BOOT_ID_LENGTH + 1];
    size_t busy; /* entries that a helper thread is working on */
    bool waiting, failed;
};

/* One file of the record, while it is being made or undone. */
struct entry {
    struct work work;
    struct notice_record *record;
    char controller[32];
    uint32_t bits;
    const char *action; /* for the message about a failure */
    int status;
};

static void read_boot_id(char out[BOOT_ID_LENGTH + 1])
{
    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");

    if (!file || !fgets(out, BOOT_ID_LENGTH + 1, file))
        snprintf(out, BOOT_ID_LENGTH + 1, "unknown");
    if (file)
        fclose(file);
}

int notice_record_open(struct loop *loop, const char *state_dir, struct notice_record **out,
                       struct error *error)
{
    char *path = xasprintf("%s/notices", state_dir);
    DIR *folder = mkdir(path, S_IRWXU) == 0 || errno == EEXIST ? opendir(path) : NULL;
    int result = -errno;

    if (!folder) {
        error_format(error, -result, "cannot open %s: %s", path, strerror(-result));
    } else if (flock(dirfd(folder), LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
        result = error_set(error, EBUSY, "another reachd is using %s", state_dir);
        closedir(folder);
    } else {
        *out = xcalloc(1, sizeof(**out));
        **out = (struct notice_record){.loop = loop, .folder = folder};
        read_boot_id((*out)->boot_id);
        result = 0;
    }
    free(path);
    return result;
}

static void name_file(const struct entry *entry, char out[NAME_MAX])
{
    snprintf(out, NAME_MAX, "%s.%s.%x", entry->record->boot_id, entry->controller, entry->bits);
}

static void create_file(struct work *work)
{
    struct entry *entry = container_of(work, struct entry, work);
    char name[NAME_MAX];

    name_file(entry, name);

    int fd = openat(dirfd(entry->record->folder), name, O_RDONLY | O_CREAT | O_CLOEXEC, S_IRUSR);
    entry->action = "recorded, and will stay enabled";
    entry->status = fd < 0 ? -errno : close(fd);
}

/* After a failure the file stays, so that the next attempt finds it. */
static void undo_file(struct work *work)
{
    struct entry *entry = container_of(work, struct entry, work);
    char name[NAME_MAX];

    name_file(entry, name);
    entry->action = "turned off";
    entry->status = kernel_disable_notices(entry->controller,
                                           entry->bits & (NOTIFY_GROUPS | NOTIFY_ASSOCIATIONS));
    if (!entry->status)
        unlinkat(dirfd(entry->record->folder), name, 0);
}

static void on_entry_done(struct work *work)
{
    struct entry *entry = container_of(work, struct entry, work);

    if (entry->status)
        log_warning("the reachability notices of %s could not be %s: %s", entry->controller,
                    entry->action, status_describe(entry->status).text);
    entry->record->failed |= entry->status != 0;
    entry->record->busy--;
    if (entry->record->waiting)
        ev_break(loop_ev(entry->record->loop), EVBREAK_ONE);
    free(entry);
}

static void start(struct notice_record *record, const char *controller, uint32_t bits,
                  void (*run)(struct work *work))
{
    struct entry *entry = xcalloc(1, sizeof(*entry));

    *entry = (struct entry){{.run = run, .done = on_entry_done}, record, .bits = bits};
    snprintf(entry->controller, sizeof(entry->controller), "%s", controller);
    record->busy++;
    loop_offload(record->loop, &entry->work);
}

static void wait_until_idle(struct notice_record *record)
{
    record->waiting = true;
    while (record->busy)
        ev_run(loop_ev(record->loop), 0);
}

void notice_record_add(struct notice_record *record, const char *controller, uint32_t bits)
{
    start(record, controller, bits, create_file);
}

/* Undoes a file of this boot, and removes one of an earlier boot. */
static void restore_file(struct notice_record *record, char *name)
{
    char *controller = strchr(name, '.');
    char *bits = strrchr(name, '.');

    if (controller == bits || strncmp(controller, ".nvme", strlen(".nvme")) != 0)
        return;
    if (strncmp(name, record->boot_id, strlen(record->boot_id)) != 0) {
        unlinkat(dirfd(record->folder), name, 0);
        return;
    }
    *bits = '\0';
    start(record, controller + 1, (uint32_t)strtoul(bits + 1, NULL, 16), undo_file);
    /* Two files may name one controller, and each reads the feature before it writes it. */
    wait_until_idle(record);
}

bool notice_record_restore(struct notice_record *record)
{
    const struct dirent *file;

    wait_until_idle(record);
    rewinddir(record->folder);
    while ((file = readdir(record->folder))) {
        char name[sizeof(file->d_name)];

        snprintf(name, sizeof(name), "%s", file->d_name);
        restore_file(record, name);
    }

    bool restored = !record->failed;
    closedir(record->folder);
    free(record);
    return restored;
}
