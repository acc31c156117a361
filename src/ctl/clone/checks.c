#include "checks.h"

#include "../job/warnings.h"
#include "../look/mistakes.h"
#include "reachd/base/units.h"

#include <errno.h>
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* EFI system and Microsoft basic data partitions, and their like in an MBR. */
#define FAT_OR_NTFS_TYPES "@(c12a7328-*|ebd0a0a2-*|de94bba4-*|0[1467bce]|27|ef)"

struct list_text {
    char text[400];
};

static void list_add(struct list_text *list, int number, const char *type, const char *detail)
{
    size_t length = strlen(list->text);
    char place[32] = "";

    if (number)
        snprintf(place, sizeof(place), " in partition %d", number);
    snprintf(list->text + length, sizeof(list->text) - length, "%s%s%s%s%s", length ? ", " : "",
             type, *detail ? " " : "", detail, place);
}

int check_source(const struct source *source, struct error *error)
{
    if (source->survey.used <= source->sketch.size)
        return 0;
    return error_set(error, EINVAL,
                     "%s is cut short: it describes %s, but has only %s; download or make it again",
                     source->name, size_text(source->survey.used).text,
                     size_text(source->sketch.size).text);
}

/* FAT and NTFS record their sector size, and firmware and Windows insist on it. */
static bool survives(const struct content *content, uint32_t from, uint32_t to)
{
    if (fnmatch("@(vfat|exfat|ntfs|BitLocker)", content->type, FNM_EXTMATCH) == 0)
        return (content->sector_size ? content->sector_size : from) == to;
    return !content->sector_size || content->sector_size >= to;
}

static const char *family_name(const struct content *content)
{
    return strcmp(content->type, "vfat") == 0   ? "FAT (vfat)"
           : strcmp(content->type, "ntfs") == 0 ? "NTFS (ntfs)"
                                                : content->type;
}

static void warn_of_file_systems(struct ctl *ctl, const struct source *source,
                                 const struct target *target)
{
    const struct survey *survey = &source->survey;
    uint32_t block_size = target->sketch.block_size;
    struct list_text list = {""};

    for (size_t i = 0; i < survey->partition_count; i++) {
        const struct surveyed_partition *each = &survey->partitions[i];

        if (!survives(&each->content, survey->sector_size, block_size))
            list_add(&list, each->number, family_name(&each->content), each->content.label);
        else if (!sketch_has(&source->sketch, each->start) &&
                 fnmatch(FAT_OR_NTFS_TYPES, each->type, FNM_EXTMATCH | FNM_CASEFOLD) == 0)
            list_add(&list, each->number, "any FAT or NTFS", "");
    }
    if (list.text[0])
        warnings_add(ctl, "file-system-block-size",
                     "these will not work on the %" PRIu32 "-byte blocks of %s: %s; make them "
                     "again there, and copy their files",
                     block_size, target->name, list.text);
}

static int check_conversion(const struct source *source, const struct target *target,
                            struct error *error)
{
    const struct survey *survey = &source->survey;
    uint32_t block_size = target->sketch.block_size;

    if (!survey_has_table(survey, "gpt") && !survey_has_table(survey, "dos"))
        return error_set(error, ENOTSUP, "a %s partition table cannot be converted", survey->table);
    if (survey->incomplete)
        return error_set(error, ENOTSUP,
                         "its logical partitions are not known in time: unpack the image first");
    for (size_t i = 0; i < survey->partition_count; i++) {
        const struct surveyed_partition *each = &survey->partitions[i];

        if ((each->start | each->size) % block_size)
            return error_set(error, EINVAL, "partition %d is not aligned: it %s inside a block",
                             each->number, each->start % block_size ? "begins" : "ends");
    }
    return 0;
}

static int check_block_size(struct ctl *ctl, const struct source *source,
                            const struct target *target, struct error *error)
{
    const struct survey *survey = &source->survey;
    uint32_t from = source->sketch.block_size, to = target->sketch.block_size;

    if (from == to)
        return 0;
    if (from && !source->sketch.readable)
        return error_set(error, EACCES, "the policy does not let you look at it");
    if (survey->content.sector_size && survey->content.sector_size < to)
        return error_set(error, ENOTSUP, "its %s file system needs blocks of at most %" PRIu32,
                         family_name(&survey->content), survey->content.sector_size);
    if (!survey->table[0] || target->sketch.kind == DISK_PARTITION || survey->sector_size == to)
        return 0;

    int result = check_conversion(source, target, error);
    if (result == 0)
        warn_of_file_systems(ctl, source, target);
    return result;
}

static int check_file(struct ctl *ctl, const struct source *source, const struct target *target,
                      struct error *error)
{
    if (target_would_remove(target, source->name))
        return error_set(error, EINVAL, "%s is the name under which %s is written: rename it first",
                         source->name, target->name);
    if (!target->exists)
        return 0;
    if (strcmp(source->name, target->name) == 0)
        return error_set(error, EINVAL, "%s is both the source and a destination", target->name);
    if (ctl->operand_count > 2 && mistake_is_split(source->name, target->name))
        return error_set(
            error, EINVAL,
            "%s looks like the first piece of a split image, and the other pieces "
            "would be overwritten; to join them, use cat PIECES | reachctl clone - DST",
            source->name);
    if (target->kind == TARGET_RAW && target->old_format != raw_container)
        warnings_add(ctl, "container-format",
                     "%s is %s, and will be a raw image; for qcow2, end its name in .qcow2",
                     target->name, target->old_format->description);
    return 0;
}

int check_target(struct ctl *ctl, const struct source *source, const struct target *target,
                 struct error *error)
{
    if (source->sketch.readable)
        mistake_warn_swapped(ctl, source->name, &source->survey, target->name, &target->survey);
    if (target->kind != TARGET_DISK)
        return check_file(ctl, source, target, error);
    if (target->sketch.kind == DISK_PARTITION && source->sketch.kind != DISK_PARTITION &&
        mistake_needs_whole_disk(&source->survey))
        return error_set(error, EINVAL,
                         "%s is a whole disk with a partition table, which Linux would not read "
                         "inside the partition %s; clone it to the whole disk",
                         source->name, target->name);
    if (check_block_size(ctl, source, target, error) == 0)
        return 0;
    return error_set(error, error->code,
                     "%s cannot be fitted to the %" PRIu32 "-byte blocks of %s: %s", source->name,
                     target->sketch.block_size, target->name, error->message);
}

/* What keeps the source from being cut at the end of its last partition. */
static int find_misfit(const struct source *source, uint64_t size, struct error *error)
{
    const struct survey *survey = &source->survey;

    if (!source->sketch.readable)
        return error_set(error, EACCES, "the policy does not let you look at its partitions");
    if (!mistake_needs_whole_disk(survey) ||
        !(survey_has_table(survey, "gpt") || survey_has_table(survey, "dos")))
        return error_set(error, EINVAL, "all %s of it are needed",
                         size_text(source->sketch.size).text);
    for (size_t i = 0; i < survey->partition_count; i++) {
        const struct surveyed_partition *each = &survey->partitions[i];

        if (each->start + each->size > size)
            return error_set(error, EINVAL,
                             "partition %d ends at byte %" PRIu64 "; shrink or move it first",
                             each->number, each->start + each->size);
    }
    return 0;
}

int check_fit(const struct source *source, const struct target *target, struct error *error)
{
    if (find_misfit(source, target->sketch.size, error) == 0)
        return 0;
    return error_set(error, error->code, "%s, with %" PRIu64 " bytes, is too small for %s: %s",
                     target->name, target->sketch.size, source->name, error->message);
}

void warn_of_duplicates(struct ctl *ctl, const struct source *source)
{
    const struct survey *survey = &source->survey;
    struct list_text list = {""};

    if (survey->content.uuid[0])
        list_add(&list, 0, survey->content.type, survey->content.uuid);
    for (size_t i = 0; i < survey->partition_count; i++) {
        const struct surveyed_partition *each = &survey->partitions[i];

        if (each->content.uuid[0])
            list_add(&list, each->number, each->content.type, each->content.uuid);
        else if (!each->is_extended && !sketch_has(&source->sketch, each->start))
            list_add(&list, each->number, "whatever is", "");
    }
    if (list.text[0])
        warnings_add(ctl, "duplicate-uuid",
                     "every clone has the same file system UUIDs as %s (%s), so a machine that "
                     "sees two of them may mount the wrong one; change them with tune2fs -U or "
                     "the like",
                     source->name, list.text);
}
