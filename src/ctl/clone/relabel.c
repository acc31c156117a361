#include "relabel.h"

#include <errno.h>
#include <fcntl.h>
#include <libfdisk.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>
#include <uuid.h>

#define BOOT_CODE_SIZE 440
#define GPT_ENTRY_SIZE 128
#define GPT_SMALLEST_BACKUP (16 * KIB) /* its entries, without its header */
/* Larger than any disk, and small enough for libfdisk's arithmetic. */
#define ROOMY (UINT64_C(1) << 56)

/* libfdisk's context on a sketch, which has the size of the disk for as long as this is open. */
struct editor {
    struct fdisk_context *context;
    int fd;
    char complaint[200]; /* libfdisk's last */
};

static int on_question(struct fdisk_context *context, struct fdisk_ask *ask, void *data)
{
    struct editor *editor = data;
    int type = fdisk_ask_get_type(ask);

    (void)context;
    if (type == FDISK_ASKTYPE_WARN || type == FDISK_ASKTYPE_WARNX)
        snprintf(editor->complaint, sizeof(editor->complaint), "%s", fdisk_ask_print_get_mesg(ask));
    return type == FDISK_ASKTYPE_WARN || type == FDISK_ASKTYPE_WARNX || type == FDISK_ASKTYPE_INFO
               ? 0
               : -EINVAL;
}

/* Like the functions below that take an editor, this returns whether it succeeded. */
static bool editor_open(struct editor *editor, const struct sketch *sketch, uint64_t size,
                        uint32_t sector_size, bool relocate)
{
    editor->context = fdisk_new_context();
    editor->fd = sketch->fd;
    if (!editor->context || ftruncate(sketch->fd, (off_t)size) < 0)
        return false;
    fdisk_set_ask(editor->context, on_question, editor);
    fdisk_disable_dialogs(editor->context, true);
    fdisk_enable_bootbits_protection(editor->context, true);
    fdisk_gpt_disable_relocation(fdisk_get_label(editor->context, "gpt"), !relocate);
    fdisk_save_user_sector_size(editor->context, sector_size, sector_size);
    return fdisk_assign_device_by_fd(editor->context, sketch->fd, "disk", false) == 0;
}

static bool editor_close(struct editor *editor)
{
    if (editor->context) {
        fdisk_set_script(editor->context, NULL); /* the two refer to each other */
        fdisk_deassign_device(editor->context, true);
    }
    fdisk_unref_context(editor->context);
    editor->context = NULL;
    return ftruncate(editor->fd, SKETCH_ROOM) == 0;
}

static bool is_gpt(const struct editor *editor)
{
    return fdisk_is_label(editor->context, GPT);
}

static uint64_t gpt_number(const struct editor *editor, int id)
{
    struct fdisk_labelitem *item = fdisk_new_labelitem();
    uint64_t number = 0;

    if (item && is_gpt(editor) && fdisk_get_disklabel_item(editor->context, id, item) == 0)
        fdisk_labelitem_get_data_u64(item, &number);
    fdisk_unref_labelitem(item);
    return number;
}

uint64_t relabel_original_size(const struct sketch *sketch, const struct survey *survey)
{
    struct editor editor = {0};
    uint64_t last = 0;

    if (editor_open(&editor, sketch, ROOMY, survey->sector_size, false))
        last = gpt_number(&editor, GPT_LABELITEM_ALTLBA);
    editor_close(&editor);
    return last && last < ROOMY / survey->sector_size ? (last + 1) * survey->sector_size : 0;
}

static bool add_area(struct areas *areas, uint64_t offset, uint64_t length)
{
    if (areas->count == RELABEL_MAX_AREAS)
        return false;
    areas->items[areas->count++] = (struct area){offset, length};
    return true;
}

/* Adds the places before `limit` where the table lies. */
static bool locate(const struct editor *editor, uint64_t limit, struct areas *areas)
{
    uint64_t sector_size = fdisk_get_sector_size(editor->context), offset;
    const char *name;
    size_t size;

    for (int i = 0; fdisk_locate_disklabel(editor->context, i, &name, &offset, &size) == 0; i++) {
        if (offset < limit && !add_area(areas, offset, align_up(size, sector_size)))
            return false;
    }
    return true;
}

static bool renew_partition_id(const struct editor *editor, size_t index)
{
    struct fdisk_partition *change = fdisk_new_partition();
    char text[UUID_STR_LEN];
    uuid_t id;

    uuid_generate_random(id);
    uuid_unparse(id, text);

    bool done = change && fdisk_partition_set_uuid(change, text) == 0 &&
                fdisk_set_partition(editor->context, index, change) == 0;
    fdisk_unref_partition(change);
    return done;
}

static bool renew_ids(const struct editor *editor)
{
    char text[UUID_STR_LEN];
    uuid_t id;

    uuid_generate_random(id);
    if (is_gpt(editor))
        uuid_unparse(id, text);
    else
        snprintf(text, sizeof(text), "0x%02x%02x%02x%02x", id[0] | 1, id[1], id[2], id[3]);

    bool done = fdisk_set_disklabel_id_from_string(editor->context, text) == 0;
    for (size_t i = 0; done && is_gpt(editor) && i < fdisk_get_npartitions(editor->context); i++)
        done = !fdisk_is_partition_used(editor->context, i) || renew_partition_id(editor, i);
    return done;
}

/* libfdisk opens no GPT that overruns its disk, so the table is first made as small as can be. */
static bool minimize(struct editor *editor, const struct sketch *sketch, uint64_t size,
                     uint32_t sector_size)
{
    bool done = editor_open(editor, sketch, size, sector_size, false) && is_gpt(editor);

    if (done)
        fdisk_gpt_enable_minimize(fdisk_get_label(editor->context, "gpt"), true);
    done = done && fdisk_write_disklabel(editor->context) == 0;
    return editor_close(editor) && done;
}

static bool add_converted(const struct editor *editor, struct fdisk_partition *partition,
                          uint32_t old_sector_size)
{
    uint64_t sector_size = fdisk_get_sector_size(editor->context);

    fdisk_partition_set_start(partition,
                              fdisk_partition_get_start(partition) * old_sector_size / sector_size);
    fdisk_partition_set_size(partition,
                             fdisk_partition_get_size(partition) * old_sector_size / sector_size);
    fdisk_partition_size_explicit(partition, true);

    size_t index = fdisk_partition_get_partno(partition);
    return fdisk_add_partition(editor->context, partition, NULL) == 0 &&
           fdisk_is_partition_used(editor->context, index);
}

/* All of a table that does not depend on the sector size. */
struct description {
    struct fdisk_table *partitions;
    char *id;
    uint64_t entries; /* of a GPT */
};

static bool describe(struct editor *editor, const struct sketch *sketch,
                     const struct survey *survey, struct description *out, struct areas *areas)
{
    bool done = editor_open(editor, sketch, ROOMY, survey->sector_size, false) &&
                fdisk_get_partitions(editor->context, &out->partitions) == 0 &&
                fdisk_get_disklabel_id(editor->context, &out->id) == 0 &&
                locate(editor, MAX(survey->used, MIB), areas);

    out->entries = done ? gpt_number(editor, GPT_LABELITEM_ENTRIESALLOC) : 0;
    return editor_close(editor) && done;
}

/* Left to itself, libfdisk allows no partition in the first MiB. */
static bool create_table(const struct editor *editor, const char *type, uint64_t entries)
{
    struct fdisk_context *context = editor->context;
    struct fdisk_script *script = fdisk_new_script(context);
    uint64_t sector_size = fdisk_get_sector_size(context);
    char first[24], count[24];

    snprintf(first, sizeof(first), "%ju",
             (uintmax_t)(2 + align_up(entries * GPT_ENTRY_SIZE, sector_size) / sector_size));
    snprintf(count, sizeof(count), "%ju", (uintmax_t)entries);

    bool done =
        script && (!entries || (fdisk_script_set_header(script, "first-lba", first) == 0 &&
                                fdisk_script_set_header(script, "table-length", count) == 0));
    done = done && fdisk_set_script(context, script) == 0 &&
           fdisk_create_disklabel(context, type) == 0;
    if (done && !entries)
        fdisk_set_first_lba(context, 1);
    fdisk_unref_script(script);
    return done;
}

static bool build(struct editor *editor, const struct survey *survey,
                  const struct description *description)
{
    struct fdisk_context *context = editor->context;
    bool done = create_table(editor, survey->table, description->entries) &&
                fdisk_set_disklabel_id_from_string(context, description->id) == 0;

    for (size_t i = 0; done && i < fdisk_table_get_nents(description->partitions); i++)
        done = add_converted(editor, fdisk_table_get_partition(description->partitions, i),
                             survey->sector_size);
    return done;
}

/* Leaves the editor open on a new table with the partitions of the old one, which is erased. */
static bool convert(struct editor *editor, struct sketch *sketch, const struct survey *survey,
                    const struct relabel_request *request, struct areas *changed)
{
    struct description description = {0};
    struct error ignored;
    size_t first = changed->count;
    bool done = describe(editor, sketch, survey, &description, changed);

    for (size_t i = first; done && i < changed->count; i++) {
        struct area area = changed->items[i];
        uint64_t kept = area.offset ? 0 : BOOT_CODE_SIZE;

        done = sketch_write(sketch, area.offset + kept, NULL, area.length - kept, &ignored) == 0;
    }
    done = done && editor_open(editor, sketch, request->size, request->sector_size, true) &&
           build(editor, survey, &description);
    fdisk_unref_table(description.partitions);
    free(description.id);
    return done;
}

static bool rewrite(struct editor *editor, struct sketch *sketch, const struct survey *survey,
                    const struct relabel_request *request, struct areas *changed)
{
    uint32_t old_sector_size = survey->sector_size;
    uint64_t old_size = relabel_original_size(sketch, survey);
    struct error ignored;
    bool done = true;

    /* A backup header that stayed in the middle of the disk would mislead a tool for recovery. */
    if (old_size > survey->used && old_size <= request->size)
        done =
            add_area(changed, old_size - old_sector_size, old_sector_size) &&
            sketch_write(sketch, old_size - old_sector_size, NULL, old_sector_size, &ignored) == 0;
    /* libfdisk's smallest table leaves one sector free, so one that fits exactly is built anew. */
    bool is_tight = old_size > request->size &&
                    request->size - survey->used <= GPT_SMALLEST_BACKUP + old_sector_size;
    if (request->sector_size != old_sector_size || is_tight)
        done = done && convert(editor, sketch, survey, request, changed);
    else
        done = done &&
               (old_size <= request->size || minimize(editor, sketch, old_size, old_sector_size)) &&
               editor_open(editor, sketch, request->size, old_sector_size, true);
    done = done && fdisk_has_label(editor->context) &&
           is_gpt(editor) == survey_has_table(survey, "gpt") &&
           (!request->new_ids || renew_ids(editor)) &&
           fdisk_write_disklabel(editor->context) == 0 && locate(editor, UINT64_MAX, changed);
    return editor_close(editor) && done;
}

static bool same_partitions(const struct survey *before, const struct survey *after)
{
    if (!survey_has_table(after, before->table) || after->overruns ||
        after->partition_count != before->partition_count)
        return false;
    for (size_t i = 0; i < before->partition_count; i++) {
        const struct surveyed_partition *old = &before->partitions[i], *new = &after->partitions[i];

        if (old->number != new->number || old->start != new->start || old->size != new->size ||
            strcmp(old->type, new->type) != 0)
            return false;
    }
    return true;
}

/* A partition that begins with the disk holds the table by design, as in a hybrid ISO image. */
static bool spares_partitions(const struct survey *survey, const struct areas *changed)
{
    for (size_t i = 0; i < survey->partition_count; i++) {
        const struct surveyed_partition *each = &survey->partitions[i];

        for (size_t k = 0; each->start && !each->is_extended && k < changed->count; k++) {
            struct area area = changed->items[k];

            if (area.offset < each->start + each->size && each->start < area.offset + area.length)
                return false;
        }
    }
    return true;
}

int relabel(struct sketch *sketch, const struct survey *survey,
            const struct relabel_request *request, struct areas *changed, struct error *error)
{
    struct editor editor = {.fd = sketch->fd, .complaint = "libfdisk cannot write it"};
    struct survey after;

    if (survey_has_table(survey, "gpt") &&
        survey->used + GPT_SMALLEST_BACKUP + request->sector_size > request->size)
        return error_set(error, EINVAL, "the backup GPT has no room after the last partition");
    if (!rewrite(&editor, sketch, survey, request, changed))
        return error_set(error, EINVAL, "%s", editor.complaint);
    sketch->size = request->size;
    sketch->block_size = request->sector_size;
    sketch->kind = DISK_WHOLE;

    int result = survey_take(sketch, SURVEY_TABLE, &after, error);
    for (size_t i = 0; i < changed->count; i++)
        after.overruns |= changed->items[i].offset + changed->items[i].length > request->size;
    if (result == 0 && !(after.sector_size == request->sector_size &&
                         same_partitions(survey, &after) && spares_partitions(survey, changed)))
        result = error_set(error, EINVAL, "there is no room for it beside the partitions");
    survey_free(&after);
    return result;
}
