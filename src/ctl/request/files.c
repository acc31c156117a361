#include "files.h"

#include "../core/output.h"
#include "../inventory/inventory.h"
#include "names.h"
#include "reachd/base/suggest.h"
#include "slips.h"

#include <assert.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define NEW_FILE_MODE 0600 /* an image is as private as its disk */

size_t files_attach(struct files *files, int fd)
{
    assert(files->count < MESSAGE_MAX_FDS);
    files->fds[files->count] = fd;
    return files->count++;
}

void files_add_descriptor(struct files *files, const char *name, int fd)
{
    if (!files->indexes)
        files->indexes = json_object_new_object();
    json_object_object_add(files->indexes, name, json_object_new_uint64(files_attach(files, fd)));
}

/* Local failures keep clear of the codes that mean something else on the socket. */
static int fail_on_file(const char *action, const char *path, struct error *error)
{
    int code = errno;
    bool meaningful = code == EACCES || code == EPERM || code == EROFS || code == EBUSY;

    return error_set(error, meaningful ? code : EINVAL, "cannot %s %s: %s", action, path,
                     strerror(code));
}

/* The kind is checked first, since merely opening a pipe or a character device has effects. */
static int open_existing(struct files *files, const char *name, const char *path, bool writing,
                         struct error *error)
{
    struct stat status;

    if (get_child(files->indexes, name))
        return 0;
    if (stat(path, &status) < 0)
        return fail_on_file("open", path, error);
    if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
        return error_set(error, EINVAL, "%s is %s, not a namespace, a file or a block device", path,
                         S_ISDIR(status.st_mode)   ? "a directory"
                         : S_ISCHR(status.st_mode) ? "a character device"
                                                   : "a pipe or a socket");

    int fd = open(path, (writing ? O_RDWR : O_RDONLY) | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return fail_on_file(writing ? "write to" : "read", path, error);
    files_add_descriptor(files, name, fd);
    return 0;
}

int files_sync_directory(const char *directory, int file, struct error *error)
{
    int fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = 0;

    if ((fd < 0 ? syncfs(file) : fsync(fd)) < 0 && errno != EINVAL)
        result = fail_on_file("flush the directory", directory, error);
    if (fd >= 0)
        close(fd);
    return result;
}

/* A trial uses a file without a name, on the same file system if possible. */
static int open_stand_in(const char *directory)
{
    int fd = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, NEW_FILE_MODE);

    return fd < 0 && errno == EOPNOTSUPP ? memfd_create("trial", MFD_CLOEXEC) : fd;
}

static int create_file(struct files *files, const char *name, const char *path, enum end_role role,
                       struct error *error)
{
    if (get_child(files->indexes, name))
        return 0;

    char *copy = xstrdup(path);
    const char *directory = dirname(copy);
    int fd = role == ROLE_TRIAL_DESTINATION
                 ? open_stand_in(directory)
                 : open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, NEW_FILE_MODE);
    int result = fd < 0 ? fail_on_file("create", path, error) : 0;

    if (fd >= 0)
        files_add_descriptor(files, name, fd);
    if (fd >= 0 && role == ROLE_DESTINATION) {
        files->created[files->created_count++] = xstrdup(path);
        result = files_sync_directory(directory, fd, error);
    }
    free(copy);
    return result;
}

static int add_missing(struct files *files, const char *word, enum end_role role,
                       json_object **name, struct error *error)
{
    char *path = path_of_new_file(word);
    struct stat status;
    int result = 0;

    if (path_is_for_devices(path ? path : word)) {
        /* The daemon may see devices that this process does not; if not, it says so. */
        *name = text_value(path ? path : word);
    } else if (role == ROLE_SOURCE) {
        result = error_set(error, EINVAL, "there is no file %s", word);
    } else if (!path) {
        result = fail_on_file("create", word, error);
    } else if (lstat(path, &status) == 0) {
        result = error_set(error, EINVAL, "%s is a link to nothing", word);
    } else {
        *name = text_value(path);
        result = create_file(files, json_object_get_string(*name), path, role, error);
    }
    free(path);
    return result;
}

static int add_path(struct files *files, const char *word, enum end_role role, json_object **name,
                    struct error *error)
{
    struct stat status;

    if (stat(word, &status) < 0)
        return errno == ENOENT ? add_missing(files, word, role, name, error)
                               : fail_on_file("open", word, error);

    /* A file that was deleted, named through /proc, has no real path. */
    char *path = realpath(word, NULL);
    char *device = path ? nvme_device_path(path, &status) : NULL;
    int result = 0;

    *name = text_value(device ? device : path ? path : word);
    if (!device)
        result =
            open_existing(files, json_object_get_string(*name), word, role != ROLE_SOURCE, error);
    free(device);
    free(path);
    return result;
}

/* Returns 1 if the policy has this alias, whether or not its namespace is there. */
static int is_alias(struct files *files, struct ctl *ctl, const char *word, struct error *error)
{
    int result =
        files->aliases ? 0 : inventory_fetch(ctl, INVENTORY_ALIASES, &files->aliases, error);

    for (size_t i = 0; result == 0 && i < get_count(files->aliases, "aliases"); i++)
        result = word_compare(get_text(get_item(files->aliases, "aliases", i), "name"), word) == 0;
    return result;
}

static int refuse_word(const struct files *files, const char *word, enum end_role role,
                       struct error *error)
{
    size_t count = get_count(files->aliases, "aliases");
    const char **aliases = xcalloc(count + 1, sizeof(*aliases));

    for (size_t i = 0; i < count; i++)
        aliases[i] = get_text(get_item(files->aliases, "aliases", i), "name");
    slip_explain_unknown(word, role == ROLE_SOURCE, aliases, error);
    free(aliases);
    return -error->code;
}

/* Returns 1 if a word without a slash is a file's name, and 0 if it is an alias. */
static int is_file_word(struct files *files, struct ctl *ctl, const char *word, enum end_role role,
                        struct error *error)
{
    struct stat status;
    bool exists = stat(word, &status) == 0 && !S_ISDIR(status.st_mode);
    int result = is_alias(files, ctl, word, error);

    if (result == 0 && !exists && !name_has_extension(word))
        return refuse_word(files, word, role, error);
    if (result > 0 && exists)
        return error_set(error, ENOTUNIQ,
                         "\"%s\" is both an alias and a file here: write ./%s for the file, or "
                         "name the namespace in another way",
                         word, word);
    return result < 0 ? result : !result;
}

int files_add(struct files *files, struct ctl *ctl, const char *word, enum end_role role,
              json_object **name, struct error *error)
{
    int is_path = 0;

    *name = NULL;
    if (*word && !name_is_of_namespace(word))
        is_path = strchr(word, '/') ? 1 : is_file_word(files, ctl, word, role, error);
    if (is_path <= 0) {
        *name = text_value(word);
        return is_path;
    }
    if (role != ROLE_SOURCE && output_appends_to(word))
        return error_set(error, EINVAL,
                         "%s appends to a file, but a copy would overwrite that from its start: "
                         "name the file, and give its size as --dst-offset",
                         word);
    return slip_check(word, error) ?: add_path(files, word, role, name, error);
}

int files_add_report(struct files *files, const char *word, enum end_role role, json_object **name,
                     struct error *error)
{
    struct stat status;
    bool is_other = stat(word, &status) == 0
                        ? !S_ISREG(status.st_mode)
                        : !*word || strcmp(word, "-") == 0 || path_is_for_devices(word);

    *name = NULL;
    if (is_other)
        return error_set(error, EINVAL, "\"%s\" cannot hold the report: it is not a regular file",
                         word);
    return add_path(files, word, role, name, error);
}

static int reopen(struct files *files, const char *name, bool writing, struct error *error)
{
    char *path = access(name, F_OK) == 0 ? xstrdup(name) : path_unescape(name);
    int result = open_existing(files, name, path, writing, error);

    free(path);
    return result;
}

static int reopen_end(struct files *files, json_object *end, bool writing, struct error *error)
{
    return get_flag(end, "file") ? reopen(files, get_text(end, "name"), writing, error) : 0;
}

int files_reopen(struct files *files, json_object *job, struct error *error)
{
    if (get_child(job, "report") && reopen(files, get_text(job, "report"), true, error) < 0)
        return -error->code;
    for (size_t i = 0; i < get_count(job, "destinations"); i++) {
        int result =
            reopen_end(files, get_item(job, "destinations", i), !get_flag(job, "compare"), error);

        if (result < 0)
            return result;
    }
    return reopen_end(files, get_child(job, "source"), false, error);
}

int files_call(const struct files *files, struct ctl *ctl, const char *method,
               json_object *parameters, json_object **reply, struct error *error)
{
    struct client_call call = {
        .method = method, .parameters = parameters, .fds = files->fds, .fd_count = files->count};
    int result = ctl_connect(ctl, error);

    put_child(parameters, "files", json_object_get(files->indexes));
    return result < 0 ? result : client_call(ctl->client, &call, reply, error);
}

void files_remove_created(const struct files *files)
{
    for (size_t i = 0; i < files->created_count; i++)
        unlink(files->created[i]);
}

void files_close(struct files *files)
{
    for (size_t i = 0; i < files->count; i++)
        close(files->fds[i]);
    for (size_t i = 0; i < files->created_count; i++)
        free(files->created[i]);
    json_object_put(files->indexes);
    json_object_put(files->aliases);
}
