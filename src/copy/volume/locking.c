#include "locking.h"

#include "mapper.h"
#include "reachd/base/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libdevmapper.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define SYSTEM_FOLDER "/etc/lvm"
#define DEFAULT_LOCKING_FOLDER "/run/lock/lvm"
#define MAX_CONFIG_SIZE (4 * MIB)

/* So that our own threads do not take each other for an LVM command. */
static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;

/* The settings that must keep their default, and what goes wrong otherwise. */
static const struct requirement {
    const char *key;
    int value;
    const char *otherwise;
} requirements[] = {
    {"global/use_lvmlockd", 0, "under lvmlockd, another host can change a table"},
    {"global/locking_type", 1, "LVM does not use its lock files"},
    {"global/wait_for_locks", 1, "LVM's commands would fail while the lock is held"},
    {"global/prioritise_write_locks", 1, "LVM's commands might never get the lock"},
};

struct settings {
    char folder[PATH_MAX];
    int values[ARRAY_SIZE(requirements)];
};

static int read_setting(const struct dm_config_tree *tree, const char *key, int before)
{
    const struct dm_config_node *node = dm_config_tree_find_node(tree, key);

    if (node && node->v && node->v->type == DM_CFG_INT)
        return (int)node->v->v.i;
    return dm_config_tree_find_bool(tree, key, before);
}

/* Lays one file over `settings`. A missing file changes nothing. */
static int read_file(const char *path, struct settings *settings, struct error *error)
{
    char *text;

    if (access(path, F_OK) < 0 && errno == ENOENT)
        return 0;

    int result = textfile_read(path, MAX_CONFIG_SIZE, &text, error);
    if (result < 0)
        return result;

    /* The parser takes a file with no setting in it for a broken one. */
    char *padded = xasprintf("padding = 0\n%s", text);
    struct dm_config_tree *tree = dm_config_from_string(padded);
    free(padded);
    free(text);
    if (!tree)
        return error_set(error, EINVAL, "%s is not a valid LVM configuration", path);

    const char *folder = dm_config_tree_find_str(tree, "global/locking_dir", NULL);
    if (folder)
        snprintf(settings->folder, sizeof(settings->folder), "%s", folder);
    for (size_t i = 0; i < ARRAY_SIZE(requirements); i++)
        settings->values[i] = read_setting(tree, requirements[i].key, settings->values[i]);
    dm_config_destroy(tree);
    return 0;
}

/* Only LVM knows which of the files lvm_TAG.conf apply here, so none may make a difference. */
static int check_tag_file(const char *path, const struct settings *settings, struct error *error)
{
    struct settings other = *settings;
    int result = read_file(path, &other, error);

    if (result == 0 && (strcmp(other.folder, settings->folder) != 0 ||
                        memcmp(other.values, settings->values, sizeof(other.values)) != 0))
        return error_set(error, ENOTSUP, "%s changes LVM's locking for hosts with that tag", path);
    return result;
}

static int read_settings(const char *system, struct settings *settings, struct error *error)
{
    char path[PATH_MAX];
    glob_t tagged = {0};

    snprintf(path, sizeof(path), "%s/lvm.conf", system);
    int result = read_file(path, settings, error);
    snprintf(path, sizeof(path), "%s/lvmlocal.conf", system);
    if (result == 0)
        result = read_file(path, settings, error);

    snprintf(path, sizeof(path), "%s/lvm_*.conf", system);
    glob(path, 0, NULL, &tagged);
    for (size_t i = 0; i < tagged.gl_pathc && result == 0; i++)
        result = check_tag_file(tagged.gl_pathv[i], settings, error);
    globfree(&tagged);
    return result;
}

int locking_find_folder(char folder[PATH_MAX], struct error *error)
{
    const char *system = getenv("LVM_SYSTEM_DIR");
    struct settings settings = {.folder = DEFAULT_LOCKING_FOLDER};

    mapper_silence_library();
    for (size_t i = 0; i < ARRAY_SIZE(requirements); i++)
        settings.values[i] = requirements[i].value;
    /* To LVM, an empty variable means that there is no configuration. */
    if (!system || *system) {
        int result = read_settings(system ? system : SYSTEM_FOLDER, &settings, error);

        if (result < 0)
            return result;
    }
    for (size_t i = 0; i < ARRAY_SIZE(requirements); i++) {
        if (settings.values[i] != requirements[i].value)
            return error_set(error, ENOTSUP, "LVM's setting %s is %d: %s", requirements[i].key,
                             settings.values[i], requirements[i].otherwise);
    }
    if (settings.folder[0] != '/')
        return error_set(error, ENOTSUP, "LVM's locking_dir is not an absolute path");
    memcpy(folder, settings.folder, PATH_MAX);
    return 0;
}

static bool is_at_its_path(const struct group_lock *lock)
{
    struct stat opened, named;

    return fstat(lock->fd, &opened) == 0 && stat(lock->path, &named) == 0 &&
           opened.st_dev == named.st_dev && opened.st_ino == named.st_ino;
}

/* The last holder removes a lock file, so a lock counts only if its file still has the name. */
static int lock_file(struct group_lock *lock, char *path, int operation, struct error *error)
{
    int code = 0;

    lock->path = path;
    lock->fd = open(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (lock->fd < 0 || flock(lock->fd, operation | LOCK_NB) < 0)
        code = errno;
    else if (!is_at_its_path(lock))
        code = EWOULDBLOCK;
    if (code == 0)
        return 0;

    error_format(error, code, "LVM's lock %s cannot be taken: %s%s", path, strerror(code),
                 code == EROFS ? "; under systemd, add its folder to ReadWritePaths=" : "");
    if (lock->fd >= 0)
        close(lock->fd);
    free(path);
    return -code;
}

/* It unlocks before it closes, since the kernel may hold another reference to the open file. */
static void unlock_file(struct group_lock *lock)
{
    if (flock(lock->fd, LOCK_EX | LOCK_NB) == 0 && is_at_its_path(lock))
        unlink(lock->path);
    flock(lock->fd, LOCK_UN);
    close(lock->fd);
    free(lock->path);
}

/*
 * A command that waits for the lock holds the file ":aux", which keeps new readers behind it.
 *
 * A missing folder is not made. LVM makes it when it first runs, so without it LVM's real folder is
 * out of sight, as it is in a container, and a lock in a new one would hold nobody back.
 */
int group_lock_take(struct group_lock *lock, const char *folder, const char *group,
                    struct error *error)
{
    struct group_lock queue;

    pthread_mutex_lock(&one_at_a_time);

    int result = lock_file(&queue, xasprintf("%s/V_%s:aux", folder, group), LOCK_EX, error);
    if (result == 0) {
        result = lock_file(lock, xasprintf("%s/V_%s", folder, group), LOCK_SH, error);
        unlock_file(&queue);
    }
    pthread_mutex_unlock(&one_at_a_time);
    return result;
}

void group_lock_release(struct group_lock *lock)
{
    pthread_mutex_lock(&one_at_a_time);
    unlock_file(lock);
    pthread_mutex_unlock(&one_at_a_time);
}
