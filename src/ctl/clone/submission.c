#include "submission.h"

#include "reachd/control/range_list.h"
#include "reachd/control/sealed.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static int checked(int fd, struct error *error)
{
    return fd < 0 ? error_set(error, EIO, "cannot pass a file on: %s", strerror(errno)) : fd;
}

static int duplicate(int fd, struct error *error)
{
    return checked(fcntl(fd, F_DUPFD_CLOEXEC, 0), error);
}

/* Takes over `fd`, or passes its error on. */
static int attach(struct copy_request *request, const char *name, int fd)
{
    if (fd >= 0)
        files_add_descriptor(&request->files, name, fd);
    return MIN(fd, 0);
}

/* With many destinations the call has no room for it, and all reads go through the server. */
static int add_shortcut(struct copy_request *request, const struct source *source,
                        struct error *error)
{
    const struct export *export = &source->export;

    if (!export->extent_count || request->files.count + 2 > MESSAGE_MAX_FDS)
        return 0;

    int fd = duplicate(source->flow.fd, error);
    if (fd < 0)
        return fd;
    put_number(request->parameters, "image_fd", files_attach(&request->files, fd));
    fd = range_list_seal(export->extents, export->extent_count, error);
    if (fd >= 0)
        put_number(request->parameters, "extents_fd", files_attach(&request->files, fd));
    return MIN(fd, 0);
}

static int add_source(struct submission *submission, const struct source *source,
                      struct error *error)
{
    struct copy_request *request = &submission->request;
    int ends[2];

    put_text(request->parameters, "source", source->name);

    const char *name = get_text(request->parameters, "source");
    switch (source->kind) {
    case SOURCE_DESCRIPTOR:
        return attach(request, name, duplicate(source->flow.fd, error));
    case SOURCE_EXPORT:
        put_flag(request->parameters, "exports", true);
        return attach(request, name, export_connect(&source->export, error))
                   ?: add_shortcut(request, source, error);
    case SOURCE_STREAM:
        put_text(request->parameters, "stream", "framed");
        if (flow_make_pipe(ends, error) < 0)
            return -EIO;
        submission->stream = ends[1];
        return attach(request, name, ends[0]);
    default:
        return 0;
    }
}

/* Returns the descriptor to which the job writes. */
static int open_file(struct target *target, const struct source *source, enum submission_kind kind,
                     struct error *error)
{
    if (kind == SUBMISSION_TRIAL)
        return checked(memfd_create("trial", MFD_CLOEXEC), error);
    /* A stream is padded to the blocks of the disks beside this file, so its size is open. */
    if (target_create_file(
            target, source->kind == SOURCE_STREAM ? SKETCH_ROOM : source->sketch.size, error) < 0)
        return -error->code;
    return target_is_served(target) ? export_connect(&target->export, error)
                                    : duplicate(target->partial_fd, error);
}

static int add_target(struct copy_request *request, struct target *target,
                      const struct source *source, enum submission_kind kind, struct error *error)
{
    json_object *name = text_value(target->kind == TARGET_DISK ? target->name : target->partial);
    int fd = target_descriptor(target);

    json_object_array_add(get_child(request->parameters, "destinations"), name);
    if (target->kind == TARGET_QCOW2)
        put_flag(request->parameters, "exports", true);
    if (fd < 0)
        return 0;
    return attach(request, json_object_get_string(name),
                  target->kind == TARGET_DISK ? duplicate(fd, error)
                                              : open_file(target, source, kind, error));
}

static int add_edits(struct copy_request *request, const struct edits *edits, struct error *error)
{
    int fd = sealed_make("edits", edits->bytes, edits->size, error);

    if (fd >= 0)
        put_number(request->parameters, "edits_fd", files_attach(&request->files, fd));
    return MIN(fd, 0);
}

int submission_open(struct submission *submission, struct clone_plan *plan, json_object *options,
                    enum submission_kind kind, struct error *error)
{
    struct copy_request *request = &submission->request;
    int result = 0;

    *submission = (struct submission){0};
    json_object_deep_copy(options, &request->parameters, NULL);
    put_nonzero(request->parameters, "length", plan->length);
    put_array(request->parameters, "destinations");
    for (size_t i = 0; i < plan->target_count && result == 0; i++)
        result = add_target(request, &plan->targets[i], &plan->source, kind, error);
    if (result == 0 && plan->edits.size)
        result = add_edits(request, &plan->edits, error);
    return result < 0 ? result : add_source(submission, &plan->source, error);
}

void submission_close(struct submission *submission)
{
    request_close(&submission->request);
    if (submission->stream)
        close(submission->stream);
    *submission = (struct submission){0};
}
