#include "image.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SECTOR 512
#define FOLLOW "; give --follow-references if you trust it"

/* The daemon reads 512 KiB at a time, so a shorter extent would be of no use to it. */
#define SHORTEST_EXTENT (512 * KIB)
#define MOST_EXTENTS 65536

/* The exit statuses of `qemu-img check` that leave the data whole. */
#define CHECK_LEAKS 3
#define CHECK_UNSUPPORTED 63

static const char *location_of(const struct image *image)
{
    return image->path ? image->path : HELPER_FILE;
}

static int start_query(struct helper *helper, const struct image *image, const char *query,
                       struct error *error)
{
    const char *arguments[] = {
        "qemu-img",         query, "--output=json", "-f", image->container->detail,
        location_of(image), NULL};
    struct helper_command command = {
        .arguments = arguments, .package = "qemu-utils", .file = image->fd};

    return helper_start(helper, &command, error);
}

static bool has_bytes(int fd, off_t offset, const char *expected, size_t size)
{
    char found[16];

    return pread(fd, found, size, offset) == (ssize_t)size && memcmp(found, expected, size) == 0;
}

/*
 * Three things cannot be left to QEMU. It opens the extents that a VMDK descriptor names even to
 * describe it, it fills up the last sector of a VHDX, and it reads a differencing VHD as if that
 * had no parent.
 */
static int check_header(const struct image *image, struct error *error)
{
    const char *format = image->container->name;
    bool holds_extent =
        has_bytes(image->fd, 0, "COWD", 4) ||
        (has_bytes(image->fd, 0, "KDMV", 4) && !has_bytes(image->fd, 12, "\0\0\0\0\0\0\0\0", 8));

    if (strcmp(format, "vmdk") == 0 && !holds_extent && !image->path)
        return error_set(error, EACCES,
                         "it is a VMDK descriptor, whose extents are other files" FOLLOW);
    if (strcmp(format, "vhdx") == 0 && lseek(image->fd, 0, SEEK_END) % SECTOR)
        return error_set(error, EIO, "it is cut short: it ends inside a sector");
    if (strcmp(format, "vhd") == 0 && has_bytes(image->fd, 0, "conectix", 8) &&
        has_bytes(image->fd, 60, "\0\0\0\4", 4))
        return error_set(
            error, ENOTSUP,
            "it is a differencing VHD, which cannot be read: merge it with its parent");
    return 0;
}

static int check_description(const struct image *image, json_object *info, struct error *error)
{
    json_object *specific = get_child(get_child(info, "format-specific"), "data");

    if (!info)
        return error_set(error, EIO, "qemu-img did not describe it");
    if (get_flag(info, "encrypted"))
        return error_set(error, ENOTSUP, "it is encrypted: decrypt it with qemu-img convert");
    if (image->path)
        return 0;
    if (get_child(info, "backing-filename"))
        return error_set(error, EACCES, "it refers to the backing file %.200s" FOLLOW,
                         get_text(info, "backing-filename"));
    if (get_child(specific, "data-file") || get_child(specific, "data-file-raw"))
        return error_set(error, EACCES, "it refers to the data file %.200s" FOLLOW,
                         get_text(specific, "data-file"));
    for (size_t i = 0; i < get_count(specific, "extents"); i++) {
        json_object *extent = get_item(specific, "extents", i);

        if (!text_is(extent, "filename", HELPER_FILE))
            return error_set(error, EACCES, "it refers to the extent %.200s" FOLLOW,
                             get_text(extent, "filename"));
    }
    return 0;
}

struct layout {
    bool alone;      /* all of the image's own data is in its own file */
    bool is_by_path; /* QEMU opens it anew, and may find another file than we have */
    uint64_t file_size;
    uint64_t cluster_size; /* of a qcow2 image, or else 0 */
};

static int check_references(const struct image *image, struct layout *layout, struct error *error)
{
    struct helper helper;
    int result = start_query(&helper, image, "info", error);

    if (result == 0) {
        char *text = helper_read_output(&helper);
        json_object *info = json_tokener_parse(text);
        json_object *specific = get_child(get_child(info, "format-specific"), "data");

        result = helper_wait(&helper, error) != 0 ? -EIO : check_description(image, info, error);
        layout->alone =
            !image->path || (!get_child(specific, "data-file") && !get_child(specific, "extents"));
        if (text_is(info, "format", "qcow2"))
            layout->cluster_size = get_number(info, "cluster-size");
        json_object_put(info);
        free(text);
    }
    helper_close(&helper);
    return result;
}

/* `qemu-img check` lets a qcow2 image lack less than a cluster, but says where it should end. */
static int await_check(struct helper *helper, const struct layout *layout, struct error *error)
{
    char *text = helper_read_output(helper);
    json_object *report = json_tokener_parse(text);
    uint64_t end = get_number(report, "image-end-offset");
    int status = helper_wait(helper, error);

    json_object_put(report);
    free(text);
    if (status != 0 && status != CHECK_LEAKS && status != CHECK_UNSUPPORTED)
        return error_set(error, EIO, "it is corrupt or cut short: %s", error->message);
    if (layout->cluster_size && end >= layout->file_size + layout->cluster_size)
        return error_set(error, EIO, "it is cut short: its last cluster is missing");
    return 0;
}

/*
 * Compressed data that is cut inside the last cluster decodes to wrong bytes, and is in no map.
 * Shown a file that is almost a cluster shorter, `qemu-img check` names all that lies past the
 * real end.
 */
static int start_tail_check(struct helper *helper, const struct image *image,
                            const struct layout *layout, struct error *error)
{
    if (!layout->alone || layout->file_size <= layout->cluster_size || !layout->cluster_size ||
        layout->file_size % layout->cluster_size == 0)
        return 0;

    char *location =
        xasprintf("json:{\"backing\": null, \"file\": {\"driver\": \"raw\", \"size\": %ju, "
                  "\"file\": {\"driver\": \"file\", \"filename\": \"" HELPER_FILE "\"}}}",
                  (uintmax_t)(align_up(layout->file_size, SECTOR) + SECTOR - layout->cluster_size));
    int result =
        start_query(helper, &(struct image){image->fd, image->container, location}, "check", error);

    free(location);
    return result;
}

/* Its other complaints come of the shortening. A whole cluster may rightly end in a hole. */
static int await_tail_check(struct helper *helper, const struct layout *layout, struct error *error)
{
    bool is_cut = false;
    char line[512];

    if (!helper->pid)
        return 0;
    free(helper_read_output(helper));
    helper_wait(helper, error);
    lseek(helper->messages, 0, SEEK_SET);

    FILE *lines = fdopen(dup(helper->messages), "r");
    if (!lines)
        return error_set(error, EIO, "cannot read from qemu-img: %s", strerror(errno));
    while (!is_cut && fgets(line, sizeof(line), lines)) {
        const char *size = strstr(strstr(line, "exceeding the end of the file") ?: "", "size ");

        is_cut = size && strtoull(size + strlen("size "), NULL, 16) != layout->cluster_size;
    }
    fclose(lines);
    return is_cut ? error_set(error, EIO, "it is cut short: its last cluster is incomplete") : 0;
}

static void note_extent(struct export *export, struct range extent)
{
    if (extent.length < SHORTEST_EXTENT || export->extent_count == MOST_EXTENTS)
        return;
    if (!export->extents)
        export->extents = xreallocarray(NULL, MOST_EXTENTS, sizeof(extent));
    export->extents[export->extent_count++] = extent;
}

/* QEMU reads zeroes beyond the end of a file, so the map has to show that nothing lies there. */
static int await_map(struct helper *helper, const struct layout *layout, struct export *export,
                     struct error *error)
{
    FILE *lines = fdopen(dup(helper->output), "r");
    uint64_t needed = 0;
    char line[512];

    while (lines && fgets(line, sizeof(line), lines)) {
        json_object *entry = json_tokener_parse(strchr(line, '{') ?: "");
        struct range extent = {get_number(entry, "offset"), get_number(entry, "start"),
                               get_number(entry, "length")};
        bool is_in_file = layout->alone && get_flag(entry, "data") && get_child(entry, "offset") &&
                          !get_number(entry, "depth");

        if (is_in_file)
            needed = MAX(needed, extent.source + extent.length);
        if (is_in_file && !layout->is_by_path && !get_flag(entry, "zero") &&
            !get_flag(entry, "compressed"))
            note_extent(export, extent);
        json_object_put(entry);
    }
    if (!lines)
        return error_set(error, EIO, "cannot read from qemu-img: %s", strerror(errno));
    fclose(lines);
    if (helper_wait(helper, error) != 0)
        return error_set(error, EIO, "it is corrupt or cut short: %s", error->message);
    if (needed > layout->file_size)
        return error_set(error, EIO, "it is cut short: it has %ju bytes, and needs %ju",
                         (uintmax_t)layout->file_size, (uintmax_t)needed);
    return 0;
}

int image_serve(const struct image *image, struct export *export, struct error *error)
{
    struct export_request request = {location_of(image), image->fd, image->container->detail,
                                     false};
    struct helper check = {0}, map = {0}, tail = {0};
    struct layout layout = {.is_by_path = image->path != NULL,
                            .file_size = (uint64_t)lseek(image->fd, 0, SEEK_END)};
    int result = check_header(image, error) ?: check_references(image, &layout, error);

    /* Only now may programs run that follow references. They run side by side. */
    if (result == 0)
        result = export_start(export, &request, error)
                     ?: start_query(&check, image, "check", error)
                     ?: start_query(&map, image, "map", error) ?: start_tail_check(&tail, image, &layout, error);
    if (result == 0)
        result =
            await_map(&map, &layout, export, error)
                ?: await_check(&check, &layout, error) ?: await_tail_check(&tail, &layout, error);
    helper_close(&check);
    helper_close(&map);
    helper_close(&tail);
    return result;
}

static int run_qemu_img(int input, int file, const char *const *arguments, struct error *error)
{
    struct helper_command command = {
        .arguments = arguments, .package = "qemu-utils", .input = input, .file = file};
    struct helper helper;
    int result = helper_start(&helper, &command, error);

    if (result == 0) {
        free(helper_read_output(&helper));
        result = helper_wait(&helper, error) == 0 ? 0 : -EIO;
    }
    helper_close(&helper);
    return result;
}

int image_create(int fd, uint64_t size, struct error *error)
{
    char bytes[24];

    snprintf(bytes, sizeof(bytes), "%ju", (uintmax_t)align_up(size, SECTOR));
    return run_qemu_img(
        0, fd, (const char *[]){"qemu-img", "create", "-f", "qcow2", HELPER_FILE, bytes, NULL},
        error);
}

int image_convert(int raw, int fd, struct error *error)
{
    return run_qemu_img(raw, fd,
                        (const char *[]){"qemu-img", "convert", "-f", "raw", "-O", "qcow2",
                                         HELPER_INPUT, HELPER_FILE, NULL},
                        error);
}
