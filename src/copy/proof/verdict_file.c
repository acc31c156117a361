/*
 * verdicts.json in the state directory: a list with an object for each shape that has ever
 * mismatched. It is replaced as a whole, so a power cut leaves the old file or the new one.
 */
#include "verdict_file.h"

#include "reachd/base/log.h"
#include "reachd/base/textfile.h"

#include <errno.h>
#include <fcntl.h>
#include <json.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define FILE_NAME "verdicts.json"
#define MAX_FILE_BYTES (4 * MIB)

/* One writing of the file, and those who wait for it. */
struct writing {
    char *text; /* NULL if there is none */
    SLIST_HEAD(, verdicts_waiter) waiters;
};

struct verdict_file {
    struct loop *loop;
    char *folder, *path, *draft_path;
    struct work work;
    struct writing current, next;
    int result; /* of the current writing */
    bool closed;
};

static json_object *field(json_object *entry, const char *key, json_type type)
{
    json_object *value = json_object_object_get(entry, key);

    return json_object_is_type(value, type) ? value : NULL;
}

static bool read_shape(struct verdicts *verdicts, json_object *entry)
{
    json_object *nqn = field(entry, "nqn", json_type_string);
    json_object *firmware = field(entry, "firmware", json_type_string);
    json_object *format = field(entry, "format", json_type_int);
    json_object *several = field(entry, "several_ranges", json_type_boolean);
    json_object *faulty = field(entry, "faulty", json_type_boolean);
    json_object *mismatches = field(entry, "mismatches", json_type_int);

    if (!nqn || !firmware || !format || !several || !faulty || !mismatches ||
        (unsigned)json_object_get_int(format) >= COPY_FORMAT_COUNT)
        return false;

    struct shape *shape = copier_shape(
        verdicts_copier(verdicts, json_object_get_string(nqn), json_object_get_string(firmware)),
        (uint8_t)json_object_get_int(format), json_object_get_boolean(several));
    shape->state = json_object_get_boolean(faulty) ? SHAPE_FAULTY : SHAPE_UNPROVEN;
    shape->mismatches = (uint32_t)json_object_get_int(mismatches);
    shape->mismatch_at = json_object_get_double(field(entry, "time", json_type_int));
    return true;
}

static bool read_shapes(struct verdicts *verdicts, const char *text)
{
    json_object *list = json_tokener_parse(text);
    bool valid = json_object_is_type(list, json_type_array);

    for (size_t i = 0; valid && i < json_object_array_length(list); i++)
        valid = read_shape(verdicts, json_object_array_get_idx(list, i));
    json_object_put(list);
    return valid;
}

static json_object *describe_shape(const struct shape *shape)
{
    json_object *entry = json_object_new_object();

    json_object_object_add(entry, "nqn", json_object_new_string(shape->copier->nqn));
    json_object_object_add(entry, "firmware", json_object_new_string(shape->copier->firmware));
    json_object_object_add(entry, "format", json_object_new_int(shape->format));
    json_object_object_add(entry, "several_ranges", json_object_new_boolean(shape->several));
    json_object_object_add(entry, "faulty", json_object_new_boolean(shape->state == SHAPE_FAULTY));
    json_object_object_add(entry, "mismatches", json_object_new_int64(shape->mismatches));
    json_object_object_add(entry, "time", json_object_new_int64((int64_t)shape->mismatch_at));
    return entry;
}

static char *describe_shapes(const struct verdicts *verdicts)
{
    json_object *list = json_object_new_array();
    const struct copier *copier;

    SLIST_FOREACH(copier, &verdicts->copiers, entry)
    {
        for (size_t i = 0; i < ARRAY_SIZE(copier->shapes); i++) {
            if (copier->shapes[i].mismatches)
                json_object_array_add(list, describe_shape(&copier->shapes[i]));
        }
    }

    char *text = xasprintf("%s\n", json_object_to_json_string_ext(list, JSON_C_TO_STRING_PRETTY));
    json_object_put(list);
    return text;
}

/* Writes `text` to the file, or with NULL nothing to the folder, and syncs it. */
static int write_and_sync(const char *path, const char *text)
{
    int fd = open(path, O_CLOEXEC | (text ? O_WRONLY | O_CREAT | O_TRUNC : O_DIRECTORY), 0600);
    int result = fd < 0 || (text && dprintf(fd, "%s", text) < 0) || fsync(fd) < 0 ? -errno : 0;

    if (fd >= 0)
        close(fd);
    return result;
}

static void replace_file(struct work *work)
{
    struct verdict_file *file = container_of(work, struct verdict_file, work);

    if (!file->folder)
        return;
    file->result = write_and_sync(file->draft_path, file->current.text);
    if (file->result == 0)
        file->result =
            rename(file->draft_path, file->path) < 0 ? -errno : write_and_sync(file->folder, NULL);
}

/* Starts the next writing if none is running, or else frees a file that has been closed. */
static void proceed(struct verdict_file *file)
{
    if (file->current.text)
        return;
    if (file->next.text) {
        file->current = file->next;
        file->next = (struct writing){0};
        loop_offload(file->loop, &file->work);
    } else if (file->closed) {
        free(file->folder);
        free(file->path);
        free(file->draft_path);
        free(file);
    }
}

static void file_replaced(struct work *work)
{
    struct verdict_file *file = container_of(work, struct verdict_file, work);
    struct error error;

    if (file->result < 0) {
        error_format(&error, -file->result, "cannot write %s: %s", file->path,
                     strerror(-file->result));
        log_error("%s; a restart will forget the latest verdicts", error.message);
    }
    for (struct verdicts_waiter *waiter; (waiter = SLIST_FIRST(&file->current.waiters));) {
        SLIST_REMOVE_HEAD(&file->current.waiters, entry);
        waiter->saved(waiter, file->result < 0 ? &error : NULL);
    }
    free(file->current.text);
    file->current.text = NULL;
    proceed(file);
}

int verdicts_load(struct verdicts *verdicts, struct loop *loop, const char *state_dir,
                  struct error *error)
{
    struct verdict_file *file = verdicts->file = xcalloc(1, sizeof(*file));
    char *text = NULL;

    *file =
        (struct verdict_file){.loop = loop, .work = {.run = replace_file, .done = file_replaced}};
    if (!state_dir)
        return 0;
    file->folder = xstrdup(state_dir);
    file->path = xasprintf("%s/" FILE_NAME, state_dir);
    file->draft_path = xasprintf("%s/" FILE_NAME ".new", state_dir);
    if (access(file->path, F_OK) < 0 && errno == ENOENT)
        return 0;

    int result = textfile_read(file->path, MAX_FILE_BYTES, &text, error);
    if (result == 0 && !read_shapes(verdicts, text))
        result = error_set(error, EIO,
                           "%s is damaged. Move it away to start without it, and run unfinished "
                           "jobs again from the beginning, since they may rely on a faulty Copy",
                           file->path);
    free(text);
    return result;
}

void verdicts_save(struct verdicts *verdicts, struct verdicts_waiter *waiter)
{
    struct verdict_file *file = verdicts->file;

    free(file->next.text);
    file->next.text = describe_shapes(verdicts);
    if (waiter)
        SLIST_INSERT_HEAD(&file->next.waiters, waiter, entry);
    proceed(file);
}

void verdict_file_close(struct verdict_file *file)
{
    if (!file)
        return;
    file->closed = true;
    proceed(file);
}
