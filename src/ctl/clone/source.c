#include "source.h"

#include "../request/files.h"
#include "../request/names.h"
#include "image.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Of a stream: enough for its table, and for the superblock of a partition at 4 MiB. */
#define STREAM_HEAD (4 * MIB + 256 * KIB)

/* Such as "qcow2", or "raw.xz" for a raw image that is compressed. */
static int parse_formats(const char *text, struct source_options *options, struct error *error)
{
    char *copy = xstrdup(text);
    bool known = true, more = true;

    for (size_t i = 0; known && more; i++) {
        char *dot = strrchr(copy, '.');

        options->formats[i] = container_named(dot ? dot + 1 : copy);
        more = dot != NULL;
        known = options->formats[i] &&
                (!more || (i + 1 < FLOW_MAX_LAYERS && options->formats[i]->kind != CONTAINER_RAW &&
                           options->formats[i]->kind != CONTAINER_IMAGE));
        if (dot)
            *dot = '\0';
    }
    free(copy);
    if (known)
        return 0;
    return error_set(error, EINVAL,
                     "--format: \"%.60s\" is not raw, qcow2, vmdk, vhd, vhdx, vdi, gzip, xz, zstd, "
                     "bzip2 or zip, nor a pair such as raw.xz",
                     text);
}

/* A line of sha256sum will do, and so will the "sha256:" of a release page. */
static int parse_sha256(const char *text, uint8_t *out, struct error *error)
{
    const char *digits = text + strspn(text, " \t");

    if (strncasecmp(digits, "sha256:", strlen("sha256:")) == 0)
        digits += strlen("sha256:");

    size_t count = strspn(digits, "0123456789abcdefABCDEF");
    if (count != 2 * (size_t)SHA256_SIZE || (digits[count] && !isspace((uint8_t)digits[count])))
        return error_set(error, EINVAL, "--sha256: \"%.80s\" is not 64 hexadecimal digits", text);
    for (size_t i = 0; i < SHA256_SIZE; i++)
        out[i] = (uint8_t)strtoul((char[]){digits[2 * i], digits[2 * i + 1], '\0'}, NULL, 16);
    return 0;
}

int source_read_options(struct source *source, const struct ctl *ctl, struct error *error)
{
    const char *format = ctl_option(ctl, "format"), *sha256 = ctl_option(ctl, "sha256");
    struct source_options *options = &source->options;

    options->follow_references = ctl_option(ctl, "follow-references");
    options->has_sha256 = sha256;
    if (format && parse_formats(format, options, error) < 0)
        return -EINVAL;
    return sha256 ? parse_sha256(sha256, options->sha256, error) : 0;
}

static void note_layer(struct source *source, const char *name)
{
    char *layers = xasprintf("%s%s%s", name, source->layers[0] ? ", " : "", source->layers);

    snprintf(source->layers, sizeof(source->layers), "%s", layers);
    free(layers);
}

/* What a device holds may have been written by a guest, and is never taken for a format. */
static int find_format(struct source *source, size_t depth, const struct container **out,
                       struct error *error)
{
    struct flow *flow = &source->flow;
    struct stat status;

    *out = source->options.formats[depth];
    if (*out)
        return 0;
    if (flow->is_file) {
        bool is_regular = fstat(flow->fd, &status) == 0 && S_ISREG(status.st_mode);

        *out = is_regular ? container_of_file(flow->fd) : raw_container;
        return 0;
    }

    int result = flow_peek(flow, CONTAINER_HEAD_SIZE, error);
    *out = container_of_head(flow->head, flow->head_size);
    return result;
}

static int open_stream(struct source *source, struct error *error)
{
    struct flow *flow = &source->flow;
    int result = flow_peek(flow, STREAM_HEAD, error);

    source->kind = SOURCE_STREAM;
    if (result == 0 && flow->ended)
        result = flow_finish(flow, error);
    if (result < 0)
        return result;
    return sketch_open(&source->sketch, flow->ended ? flow->head_size : SKETCH_ROOM, error)
               ?: sketch_write(&source->sketch, 0, flow->head, flow->head_size, error);
}

/* `path` is NULL unless the flow is the file at that path. */
static int open_image(struct source *source, const struct container *container, const char *path,
                      struct error *error)
{
    struct image image = {source->flow.fd, container,
                          source->options.follow_references ? (path ?: HELPER_FILE) : NULL};

    source->kind = SOURCE_EXPORT;
    return image_serve(&image, &source->export, error)
               ?: export_open_sketch(&source->export, &source->sketch, error);
}

/* Takes off one container after another, until a disk is left. */
static int unwrap(struct source *source, const char *path, struct error *error)
{
    struct flow *flow = &source->flow;
    const struct container *container;

    for (size_t depth = 0; depth < FLOW_MAX_LAYERS; depth++, path = NULL) {
        int result = find_format(source, depth, &container, error);
        enum container_kind kind = container->kind;

        if (result == 0 && kind == CONTAINER_FOREIGN)
            result = error_set(error, ENOTSUP, "it %s %s: %s", depth ? "holds what is" : "is",
                               container->description, container->detail);
        if (result == 0 && !flow->is_file && (kind == CONTAINER_ZIP || kind == CONTAINER_IMAGE))
            result = flow_spool(flow, error);
        if (result < 0)
            return result;
        note_layer(source, container->name);
        if (kind == CONTAINER_IMAGE)
            return open_image(source, container, path, error);
        if (kind == CONTAINER_RAW)
            return flow->is_file ? sketch_open_descriptor(&source->sketch, flow->fd, error)
                                 : open_stream(source, error);
        result = flow_decode(flow, container, error);
        if (result < 0)
            return result;
    }
    return error_set(error, EDQUOT, "it is packed more than %d times over", FLOW_MAX_LAYERS - 1);
}

/* Takes over `fd`. */
static int open_descriptor(struct source *source, int fd, const char *path, struct error *error)
{
    int result = flow_open(&source->flow, fd, error);

    source->kind = SOURCE_DESCRIPTOR;
    if (result == 0 && source->options.has_sha256)
        result = flow_expect_sha256(&source->flow, source->options.sha256, error);
    return result < 0 ? result : unwrap(source, path, error);
}

static int check_is_plain(const struct source *source, struct error *error)
{
    const struct container *format = source->options.formats[0];

    if (source->options.has_sha256 || (format && format != raw_container))
        return error_set(error, EINVAL, "it is a disk, and --format and --sha256 are for files");
    return 0;
}

/* qemu-nbd stands in between, so that the server sees one connection, made with our rights. */
static int open_url(struct source *source, const char *url, struct error *error)
{
    source->kind = SOURCE_EXPORT;
    note_layer(source, "NBD");
    return check_is_plain(source, error)
               ?: export_start(&source->export,
                               &(struct export_request){.location = url, .format = "raw"}, error)
               ?: export_open_sketch(&source->export, &source->sketch, error);
}

static int open_named(struct source *source, struct ctl *ctl, const char *word, struct error *error)
{
    struct files files = {0};
    json_object *name = NULL;
    int result = files_add(&files, ctl, word, ROLE_SOURCE, &name, error);

    if (result == 0)
        source->name = xstrdup(json_object_get_string(name));
    if (result == 0 && files.count) {
        char *path = realpath(word, NULL);

        result = open_descriptor(source, fcntl(files.fds[0], F_DUPFD_CLOEXEC, 0), path, error);
        free(path);
    } else if (result == 0) {
        result = check_is_plain(source, error)
                     ?: sketch_open_namespace(&source->sketch, ctl, source->name, LOOK_SECONDS, 0,
                                              error);
    }
    json_object_put(name);
    files_close(&files);
    return result;
}

static int open_word(struct source *source, struct ctl *ctl, const char *word, struct error *error)
{
    bool is_input = strcmp(word, "-") == 0;
    struct stat status;
    bool is_pipe = strchr(word, '/') && stat(word, &status) == 0 && S_ISFIFO(status.st_mode);

    if (!is_input && !is_pipe && fnmatch("+([a-z+])://*", word, FNM_EXTMATCH) != 0)
        return open_named(source, ctl, word, error);
    source->name = xstrdup(is_input ? "standard input" : word);
    if (is_pipe)
        return open_descriptor(source, open(word, O_RDONLY | O_CLOEXEC), NULL, error);
    if (is_input && isatty(STDIN_FILENO))
        return error_set(error, EINVAL, "it is a terminal: pipe an image into it");
    if (is_input)
        return open_descriptor(source, fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0), NULL, error);
    if (fnmatch("nbd?(+unix)://*", word, FNM_EXTMATCH) == 0)
        return open_url(source, word, error);
    return error_set(error, ENOTSUP,
                     "only nbd:// and nbd+unix:// are read; for a download, use curl URL | "
                     "reachctl clone - DST");
}

int source_open(struct source *source, struct ctl *ctl, const char *word, struct error *error)
{
    int result = open_word(source, ctl, word, error);

    if (result == 0 && !source->sketch.size)
        result = error_set(error, EINVAL, "it is empty");
    if (result == 0 && source->sketch.readable)
        result = survey_take(&source->sketch, SURVEY_CONTENTS, &source->survey, error);
    if (result < 0 && source->name)
        error_format(error, error->code, "cannot clone %s: %s", source->name, error->message);
    return result;
}

void source_close(struct source *source)
{
    survey_free(&source->survey);
    sketch_close(&source->sketch);
    export_close(&source->export);
    flow_close(&source->flow);
    free(source->name);
}
