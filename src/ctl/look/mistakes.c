#include "mistakes.h"

#include "../job/warnings.h"
#include "container.h"
#include "reachd/base/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* A look must not hold up a copy for long, nor add much to a small one. */
#define LOOK_SECONDS 2.0
#define SMALLEST_DISK (64 * KIB)
#define SMALLEST_PART (16 * MIB)

struct side {
    const char *name;
    int fd; /* -1 for a namespace */
    bool is_stream;
    uint64_t file_size;                /* of a regular file */
    const struct container *container; /* of a regular file; otherwise NULL */
    struct sketch sketch;
    struct survey survey;
};

struct look {
    struct ctl *ctl;
    json_object *parameters;
    const struct files *files;
    struct side source;
    uint64_t length; /* of the copy, once the source has been surveyed */
};

static struct side side_named(const struct look *look, const char *name)
{
    json_object *index = get_child(look->files->indexes, name);
    struct side side = {.name = name,
                        .fd = index ? look->files->fds[json_object_get_int(index)] : -1};
    struct stat status;

    if (side.fd < 0 || fstat(side.fd, &status) < 0)
        return side;
    side.is_stream = !S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode);
    if (S_ISREG(status.st_mode)) {
        side.file_size = (uint64_t)status.st_size;
        side.container = container_of_file(side.fd);
    }
    return side;
}

static bool side_open(const struct look *look, struct side *side, bool will_survey)
{
    uint64_t head = will_survey ? SURVEY_TABLE_BYTES : 0;
    struct error ignored;

    if (side->fd >= 0)
        return sketch_open_descriptor(&side->sketch, side->fd, &ignored) == 0;
    return sketch_open_namespace(&side->sketch, look->ctl, side->name, LOOK_SECONDS, head,
                                 &ignored) == 0;
}

static bool side_survey(struct side *side, enum survey_depth depth)
{
    struct error ignored;

    return side->sketch.readable && survey_take(&side->sketch, depth, &side->survey, &ignored) == 0;
}

static void side_close(struct side *side)
{
    survey_free(&side->survey);
    sketch_close(&side->sketch);
}

static bool is_wrapped(const struct side *side)
{
    return side->container && side->container != raw_container;
}

bool mistake_is_split(const char *source, const char *destination)
{
    size_t length = strlen(source), common = 0, suffix = length;

    if (strlen(destination) != length)
        return false;
    while (common < length && source[common] == destination[common])
        common++;
    while (suffix && isalnum((unsigned char)source[suffix - 1]))
        suffix--;

    /* The first piece ends in aa, 00 or 01, and the others differ only there. */
    const char *last = source + length - MIN(length, 2);
    return common < length && common >= MAX(suffix, length - MIN(length, 2)) &&
           (strcmp(last, "aa") == 0 || strcmp(last, "00") == 0 || strcmp(last, "01") == 0);
}

void mistake_warn_swapped(struct ctl *ctl, const char *source, const struct survey *from,
                          const char *destination, const struct survey *to)
{
    if (survey_is_blank(from) && !survey_is_blank(to))
        warnings_add(ctl, "swapped-ends",
                     "%s holds no partitions and no file system, but %s holds %s, which will be "
                     "overwritten; if the two are swapped, name the source first",
                     source, destination, to->partition_count ? "partitions" : to->content.type);
}

bool mistake_needs_whole_disk(const struct survey *survey)
{
    return survey->partition_count && strcmp(survey->content.type, "iso9660") != 0;
}

/* A table that did not suit its own disk is that of a virtual machine, and stays as it is. */
uint32_t mistake_sector_size(const struct sketch *source, const struct survey *survey,
                             const struct sketch *destination)
{
    bool stays = destination->kind == DISK_IMAGE || destination->block_size == source->block_size;

    return stays ? survey->sector_size : destination->block_size;
}

static void warn_of_containers(const struct look *look, const struct side *to)
{
    const struct side *from = &look->source;

    if (!to->container) {
        if (is_wrapped(from))
            warnings_add(look->ctl, "container-format",
                         "%s is %s, and copy writes it as it is, which gives no usable disk; %s",
                         from->name, from->container->description,
                         from->container->kind == CONTAINER_FOREIGN
                             ? from->container->detail
                             : "reachctl clone writes the disk that is inside it");
        return;
    }

    const struct container *expected = is_wrapped(to) ? to->container : container_of_path(to->name);
    bool is_raw = from->container ? !is_wrapped(from) : from->fd < 0 || from->sketch.block_size;
    if (expected != raw_container && is_raw)
        warnings_add(look->ctl, "container-format",
                     "%s %s %s, and copy writes raw bytes to it, so it will not open as one; "
                     "reachctl clone writes a qcow2 image to a name that ends in .qcow2",
                     to->name, is_wrapped(to) ? "is" : "is named as if it were",
                     expected->description);
}

static void warn_of_file(const struct look *look, const struct side *to, uint64_t length)
{
    if (length && to->file_size > length && !get_flag(look->parameters, "truncate"))
        warnings_add(look->ctl, "old-tail",
                     "%s has %" PRIu64 " bytes, and keeps its old contents after the %" PRIu64
                     " that are copied; give --truncate to cut it to length",
                     to->name, to->file_size, length);
    if (to->file_size && look->source.container &&
        get_count(look->parameters, "destinations") > 1 &&
        mistake_is_split(look->source.name, to->name))
        warnings_add(look->ctl, "split-source",
                     "%s looks like the first piece of a split image, but the other pieces are "
                     "destinations and will be overwritten; to join them, use cat PIECES | "
                     "reachctl clone - DST",
                     look->source.name);
}

static void warn_of_truncation(const struct look *look)
{
    const struct side *from = &look->source;
    uint64_t used = from->survey.used;

    if (used > from->sketch.size)
        warnings_add(look->ctl, "truncated-image",
                     "%s describes %s, but has only %s; if it is an image, it was cut short: "
                     "download or make it again",
                     from->name, size_text(used).text, size_text(from->sketch.size).text);
    else if (from->survey.overruns)
        warnings_add(look->ctl, "truncated-image",
                     "%s ends before its backup GPT, though all its partitions are there; Linux "
                     "rejects such a table on a disk of that size, and reachctl clone repairs it",
                     from->name);
}

static void warn_of_table(const struct look *look, const struct side *to)
{
    const struct side *from = &look->source;
    const struct survey *survey = &from->survey;

    if (to->sketch.kind == DISK_PARTITION) {
        if (mistake_needs_whole_disk(survey) && from->sketch.kind != DISK_PARTITION)
            warnings_add(look->ctl, "table-in-partition",
                         "%s has a partition table, which Linux will not read inside the "
                         "partition %s; copy it to the whole disk, or copy one of its partitions",
                         from->name, to->name);
    } else if (survey->table[0] &&
               mistake_sector_size(&from->sketch, survey, &to->sketch) != survey->sector_size) {
        warnings_add(look->ctl, "block-size-mismatch",
                     "the partition table of %s counts in blocks of %" PRIu32
                     " bytes, and %s has blocks of %" PRIu32
                     ", so Linux will not find the partitions; reachctl clone converts the table",
                     from->name, survey->sector_size, to->name, to->sketch.block_size);
    } else if (survey_has_table(survey, "gpt") && to->sketch.size > look->length) {
        warnings_add(look->ctl, "backup-gpt-misplaced",
                     "%s is larger than the copy of %s, so the backup GPT will not be at its end; "
                     "use reachctl clone, or run sgdisk -e on it afterwards",
                     to->name, from->name);
    }
}

static void warn_of_signatures(const struct look *look, struct side *to)
{
    struct signatures *found = xcalloc(1, sizeof(*found));
    struct error ignored;

    if (to->sketch.readable && to->sketch.size > look->length)
        survey_signatures(&to->sketch, 0, to->sketch.size, SURVEY_TABLE, found, &ignored);
    for (size_t i = 0; i < found->count; i++) {
        if (found->items[i].offset < look->length)
            continue;
        warnings_add(look->ctl, "stale-signature",
                     "%s keeps an old %s signature at offset %" PRIu64
                     ", beyond the copy, and may be taken for what it was; use reachctl clone, or "
                     "run wipefs -a on it first",
                     to->name, found->items[i].type, found->items[i].offset);
        break;
    }
    free(found);
}

static void warn_of_contents(const struct look *look, struct side *to)
{
    const struct side *from = &look->source;

    if (survey_is_blank(&from->survey) && side_survey(to, SURVEY_TABLE))
        mistake_warn_swapped(look->ctl, from->name, &from->survey, to->name, &to->survey);
    if (to->sketch.kind == DISK_IMAGE)
        return;
    warn_of_table(look, to);
    warn_of_signatures(look, to);
}

static void look_at_destinations(struct look *look, bool surveyed)
{
    for (size_t i = 0; i < get_count(look->parameters, "destinations"); i++) {
        struct side to =
            side_named(look, json_object_get_string(get_item(look->parameters, "destinations", i)));

        if (to.is_stream)
            continue;
        warn_of_containers(look, &to);
        if (to.container)
            warn_of_file(look, &to, look->length);
        if (surveyed && (!to.container || to.file_size) &&
            side_open(look, &to, survey_is_blank(&look->source.survey)))
            warn_of_contents(look, &to);
        side_close(&to);
    }
}

/* Whoever names offsets or a short length is not copying a disk. */
static bool is_whole_copy(json_object *parameters)
{
    uint64_t length = get_number(parameters, "length");

    return !get_child(parameters, "ranges_fd") && !get_number(parameters, "src_offset") &&
           !get_number(parameters, "dst_offset") && (!length || length >= SMALLEST_PART);
}

void mistakes_warn(struct ctl *ctl, json_object *parameters, const struct files *files)
{
    /* A failing disk should get no reads but those of the rescue. */
    if (!is_whole_copy(parameters) || ctl_option(ctl, "rescue"))
        return;

    struct look look = {.ctl = ctl, .parameters = parameters, .files = files};
    struct side *source = &look.source;

    *source = side_named(&look, get_text(parameters, "source"));

    /* Reading a file costs little, and its file systems show the sector size of an MBR. */
    bool is_small = source->container && source->file_size < SMALLEST_DISK;
    bool surveyed = !is_small && !is_wrapped(source) && side_open(&look, source, true) &&
                    side_survey(source, source->container ? SURVEY_CONTENTS : SURVEY_TABLE);
    look.length = get_number(parameters, "length") ?: source->file_size ?: source->sketch.size;
    if (surveyed)
        warn_of_truncation(&look);
    look_at_destinations(&look, surveyed);
    side_close(source);
}
