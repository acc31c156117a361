#include "plan.h"

#include "../job/warnings.h"
#include "../look/mistakes.h"
#include "checks.h"
#include "relabel.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Every partition table begins here, and so does the superblock of every common file system. */
#define HELD (128 * KIB)
#define PAGE (4 * KIB)
/* Where signatures lie, for a disk that cannot be looked at. */
#define BLIND_HEAD (5 * MIB)
#define BLIND_TAIL (2 * MIB)

static bool size_is_known(const struct source *source)
{
    return source->sketch.size != SKETCH_ROOM;
}

static uint64_t gpt_size(const struct source *source)
{
    return survey_has_table(&source->survey, "gpt")
               ? relabel_original_size(&source->sketch, &source->survey)
               : 0;
}

/* For a stream, the least that its table says it has. */
static uint64_t source_size(const struct source *source)
{
    return size_is_known(source) ? source->sketch.size : MAX(gpt_size(source), source->survey.used);
}

static size_t count_disks(const struct clone_plan *plan)
{
    size_t count = 0;

    for (size_t i = 0; i < plan->target_count; i++)
        count += plan->targets[i].kind == TARGET_DISK;
    return count;
}

static const struct target *smallest_disk(const struct clone_plan *plan)
{
    const struct target *smallest = NULL;

    for (const struct target *each = plan->targets; each < plan->targets + plan->target_count;
         each++) {
        if (each->kind == TARGET_DISK && (!smallest || each->sketch.size < smallest->sketch.size))
            smallest = each;
    }
    return smallest;
}

static int choose_length(struct clone_plan *plan, struct error *error)
{
    const struct source *source = &plan->source;
    const struct target *smallest = smallest_disk(plan);
    bool only_disks = count_disks(plan) == plan->target_count;
    struct pump_terms *terms = &plan->terms;
    struct error ignored;

    *terms = (struct pump_terms){.needed = source->survey.used, .limit = UINT64_MAX, .grain = 1};
    if (!smallest)
        return 0;
    for (size_t i = 0; i < plan->target_count; i++)
        terms->grain = MAX(terms->grain, plan->targets[i].sketch.block_size);
    terms->limit = align_down(smallest->sketch.size, terms->grain);
    terms->may_drop = only_disks && check_fit(source, smallest, &ignored) == 0;
    if (source_size(source) <= smallest->sketch.size)
        return 0;
    if (check_fit(source, smallest, error) < 0)
        return -error->code;
    if (!only_disks)
        return error_set(error, EINVAL,
                         "%s is smaller than %s, and a file would be cut like it: clone to the "
                         "two separately",
                         smallest->name, source->name);
    plan->length = terms->limit =
        align_up(source->survey.used, MAX(terms->grain, source->sketch.block_size));
    return 0;
}

/* The start is held back if it can be written last, and will not change meanwhile. */
static void choose_held(struct clone_plan *plan)
{
    const struct source *source = &plan->source;
    bool possible = count_disks(plan) && source->sketch.readable &&
                    (plan->length ? plan->length : source->sketch.size) >= 2 * HELD &&
                    !ctl_option(plan->ctl, "allow-mounted-source");

    for (size_t i = 0; i < plan->target_count; i++)
        possible &= plan->targets[i].sketch.editable;
    plan->terms.held = possible ? HELD : 0;
}

/* `from` has the data of an edit that needs any. */
static void add_edit(struct clone_plan *plan, struct edit edit, const struct sketch *from)
{
    uint8_t *data = from ? xcalloc(edit.length, 1) : NULL;

    if (from)
        sketch_read(from, edit.offset, data, edit.length);
    edit.data = data;
    edits_add(&plan->edits, &edit);
    free(data);
}

static void add_clear(struct clone_plan *plan, size_t index, uint64_t offset, uint64_t length)
{
    const struct sketch *disk = &plan->targets[index].sketch;
    uint64_t end = MIN(align_up(offset + length, disk->block_size), disk->size);
    uint64_t copied = plan->length ?: size_is_known(&plan->source) ? plan->source.sketch.size : 0;

    offset = align_down(offset, disk->block_size);
    if (end > MAX(offset, copied))
        add_edit(plan, (struct edit){EDIT_CLEAR, index, offset, end - offset, NULL}, NULL);
}

/* Of the disk, and of its old partitions, whose file systems would come back with a new one. */
static int find_signatures(struct target *target, struct signatures *found, struct error *error)
{
    struct sketch *disk = &target->sketch;
    int result = survey_signatures(disk, 0, disk->size, SURVEY_CONTENTS, found, error);

    for (size_t i = 0; i < MIN(target->survey.partition_count, SURVEY_MAX_PARTITIONS); i++) {
        const struct surveyed_partition *each = &target->survey.partitions[i];

        if (result == 0 && each->start + each->size <= disk->size)
            result = survey_signatures(disk, each->start, each->size, SURVEY_TABLE, found, error);
    }
    return result;
}

static void clear_signatures(struct clone_plan *plan, size_t index)
{
    struct target *target = &plan->targets[index];
    struct signatures *found = xcalloc(1, sizeof(*found));
    uint64_t size = target->sketch.size;
    struct error ignored;

    if (!target->sketch.readable || find_signatures(target, found, &ignored) < 0 ||
        found->count == SURVEY_MAX_SIGNATURES) {
        add_clear(plan, index, 0, BLIND_HEAD);
        add_clear(plan, index, size - MIN(size, BLIND_TAIL), BLIND_TAIL);
    }
    for (size_t i = 0; i < found->count; i++)
        add_clear(plan, index, found->items[i].offset, 1);
    free(found);
}

static bool is_blank(const struct sketch *sketch, uint64_t offset, uint64_t length)
{
    uint8_t *data = xcalloc(length + 1, 1);

    sketch_read(sketch, offset, data + 1, length);

    bool blank = memcmp(data, data + 1, length) == 0;
    free(data);
    return blank;
}

/* Writes what has changed from the offset `from` on. */
static void write_changes(struct clone_plan *plan, size_t index, const struct sketch *result,
                          const struct areas *changed, uint64_t from)
{
    uint64_t block_size = MAX(plan->targets[index].sketch.block_size, 1);

    for (size_t i = 0; i < changed->count; i++) {
        struct area area = changed->items[i];
        uint64_t start = MAX(align_down(area.offset, block_size), from);
        uint64_t end = align_up(area.offset + area.length, block_size);

        if (start < end)
            add_edit(plan, (struct edit){EDIT_WRITE, index, start, end - start, NULL}, result);
    }
}

/* The first block comes last of all. What is blank needs no write: the copy has zeroed it. */
static void write_held(struct clone_plan *plan, size_t index, const struct sketch *result)
{
    uint64_t unit = MAX(plan->targets[index].sketch.block_size, PAGE);

    for (uint64_t end = plan->terms.held, start; end > 0; end = start - MIN(start, unit)) {
        for (start = end; start > 0 && !is_blank(result, start - unit, unit);)
            start -= unit;
        if (start < end)
            add_edit(plan, (struct edit){EDIT_WRITE, index, start, end - start, NULL}, result);
    }
}

enum need {
    NEED_NOTHING,
    NEED_BACKUP,      /* the table fits as it is, but the source may end before its backup GPT */
    NEED_IF_POSSIBLE, /* only the backup GPT is out of place, and the disk works without it */
    NEED_NEW_TABLE,
};

static enum need table_need(const struct clone_plan *plan, const struct target *target,
                            struct relabel_request *request)
{
    const struct source *source = &plan->source;
    const struct survey *survey = &source->survey;
    uint64_t original = gpt_size(source);

    *request = (struct relabel_request){
        target->kind == TARGET_DISK ? target->sketch.size : MAX(source_size(source), original),
        mistake_sector_size(&source->sketch, survey, &target->sketch),
        ctl_option(plan->ctl, "new-ids")};
    if (target->sketch.kind == DISK_PARTITION || !request->size ||
        !(survey_has_table(survey, "gpt") || survey_has_table(survey, "dos")))
        return NEED_NOTHING;
    if (request->new_ids || request->sector_size != survey->sector_size || original > request->size)
        return NEED_NEW_TABLE;
    if (target->kind != TARGET_DISK || !survey_has_table(survey, "gpt"))
        return NEED_NOTHING;
    if (original != request->size)
        return NEED_IF_POSSIBLE;
    return size_is_known(source) && source->sketch.size >= original ? NEED_NOTHING : NEED_BACKUP;
}

static int write_new_table(struct clone_plan *plan, size_t index, enum need need,
                           const struct relabel_request *request, struct error *error)
{
    struct areas *changed = xcalloc(1, sizeof(*changed));
    struct sketch copy = {0};
    int result = plan->targets[index].sketch.editable
                     ? sketch_duplicate(&plan->source.sketch, &copy, error)
                     : error_set(error, EACCES,
                                 "that takes a rule which lets you copy a file to it, and blocks "
                                 "without metadata");

    if (result == 0)
        result = relabel(&copy, &plan->source.survey, request, changed, error);
    if (result == 0 && need == NEED_BACKUP) {
        write_changes(plan, index, &copy, changed, align_up(request->size / 2, HELD));
        write_held(plan, index, &plan->source.sketch);
    } else if (result == 0) {
        write_changes(plan, index, &copy, changed, plan->terms.held);
        write_held(plan, index, &copy);
    }
    sketch_close(&copy);
    free(changed);
    return result;
}

static int plan_target(struct clone_plan *plan, size_t index, struct error *error)
{
    struct target *target = &plan->targets[index];
    struct relabel_request request;
    enum need need = table_need(plan, target, &request);
    uint64_t size = target->sketch.size;

    if (target->kind != TARGET_DISK)
        size = target->length = MAX(need == NEED_NOTHING ? 0 : request.size, plan->terms.held);
    if (size)
        add_edit(plan, (struct edit){EDIT_SIZE, index, 0, size, NULL}, NULL);
    if (target->kind == TARGET_DISK && !target->sketch.has_metadata)
        clear_signatures(plan, index);
    if (need != NEED_NOTHING && write_new_table(plan, index, need, &request, error) == 0)
        return 0;
    if (need == NEED_NEW_TABLE)
        return error_set(error, error->code, "the partition table cannot be fitted to %s: %s",
                         target->name, error->message);
    if (need == NEED_IF_POSSIBLE || (need == NEED_BACKUP && size_is_known(&plan->source)))
        warnings_add(plan->ctl, "backup-gpt-misplaced",
                     "the backup GPT cannot be moved to the end of %s: %s", target->name,
                     error->message);
    if (target->kind != TARGET_DISK && plan->source.sketch.size < gpt_size(&plan->source))
        warnings_add(plan->ctl, "truncated-image",
                     "%s ends before its backup GPT, and so will %s; Linux finds no partitions in "
                     "such an image until it is cloned to a disk",
                     plan->source.name, target->name);
    write_held(plan, index, &plan->source.sketch);
    return 0;
}

static int check_ids(const struct clone_plan *plan, struct error *error)
{
    const struct source *source = &plan->source;
    const struct survey *survey = &source->survey;
    bool new_ids = ctl_option(plan->ctl, "new-ids");
    size_t disks = count_disks(plan);

    if (new_ids && !source->sketch.readable)
        return error_set(error, EACCES, "--new-ids needs a look at %s, which the policy denies",
                         source->name);
    if (!source->sketch.readable && disks)
        warnings_add(plan->ctl, "not-inspected",
                     "the policy does not let you look at %s, so its partition table is copied "
                     "as it is; on a larger disk, run sgdisk -e afterwards",
                     source->name);
    if (new_ids && !survey_has_table(survey, "gpt") && !survey_has_table(survey, "dos"))
        warnings_add(plan->ctl, "no-table", "--new-ids changes nothing, since %s has no GPT or MBR",
                     source->name);
    if (new_ids || disks + (source->sketch.kind != DISK_IMAGE) > 1)
        warn_of_duplicates(plan->ctl, source);
    return 0;
}

int plan_clone(struct clone_plan *plan, struct error *error)
{
    int result = check_source(&plan->source, error);

    for (size_t i = 0; i < plan->target_count && result == 0; i++) {
        for (size_t k = 0; k < i; k++) {
            if (strcmp(plan->targets[k].name, plan->targets[i].name) == 0)
                return error_set(error, EINVAL, "%s is named twice", plan->targets[i].name);
        }
        result = check_target(plan->ctl, &plan->source, &plan->targets[i], error);
    }
    if (result == 0)
        result = choose_length(plan, error) ?: check_ids(plan, error);
    if (result < 0)
        return result;
    choose_held(plan);

    /* The pump holds back the start of a stream itself. */
    if (plan->terms.held && plan->source.kind != SOURCE_STREAM)
        add_edit(plan, (struct edit){EDIT_HOLD, 0, 0, HELD, NULL}, &plan->source.sketch);
    for (size_t i = 0; i < plan->target_count && result == 0; i++)
        result = plan_target(plan, i, error);
    return result;
}
