#include "mapper.h"

#include <errno.h>
#include <inttypes.h>
#include <libdevmapper.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define SECTOR 512
#define MAX_STRIPES 1024

/* libdevmapper keeps its control descriptor and the size of its buffer in globals. */
static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;

static void ignore_message(int level, const char *file, int line, int code, const char *format, ...)
{
    (void)level, (void)file, (void)line, (void)code, (void)format;
}

static void install_logger(void)
{
    dm_log_with_errno_init(ignore_message);
}

void mapper_silence_library(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install_logger);
}

bool mapper_owns(dev_t device)
{
    char path[64];

    snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/dm", major(device), minor(device));
    return access(path, F_OK) == 0;
}

/* LVM calls a device GROUP-VOLUME or GROUP-VOLUME-LAYER, and doubles the hyphens of each part. */
bool mapper_name_volume(const char *name, const char *uuid, struct volume_name *out)
{
    char parts[DM_NAME_LEN], *group = parts, *volume, *suffix;

    snprintf(parts, sizeof(parts), "%s", name);
    if (strncmp(uuid, "LVM-", strlen("LVM-")) != 0 ||
        !dm_split_lvm_name(NULL, NULL, &group, &volume, &suffix) || !*group || !*volume)
        return false;
    snprintf(out->group, sizeof(out->group), "%s", group);
    snprintf(out->full, sizeof(out->full), "%s/%s%s%s", group, volume, *suffix ? "-" : "", suffix);
    return true;
}

/* Takes a decimal number, and the separator after it unless the text ends there. */
static bool take_number(const char **text, char separator, uint64_t limit, uint64_t *out)
{
    char *end;

    if (**text < '0' || **text > '9')
        return false;
    *out = strtoull(*text, &end, 10);
    *text = end + (*end == separator);
    return *out <= limit && (*end == separator || *end == '\0');
}

static bool take_sectors(const char **text, uint64_t *bytes)
{
    uint64_t sectors;

    if (!take_number(text, ' ', INT64_MAX / SECTOR, &sectors))
        return false;
    *bytes = sectors * SECTOR;
    return true;
}

static bool take_stripe(const char **text, struct mapper_stripe *stripe)
{
    uint64_t major_number, minor_number;

    if (!take_number(text, ':', UINT32_MAX, &major_number) ||
        !take_number(text, ' ', UINT32_MAX, &minor_number))
        return false;
    stripe->device = makedev((unsigned)major_number, (unsigned)minor_number);
    return take_sectors(text, &stripe->offset);
}

/* `linear` has "DEVICE OFFSET". `striped` has "COUNT CHUNK", and then COUNT of those. */
static void parse_stripes(struct mapper_segment *segment, const char *text)
{
    uint64_t count = 1, chunk = segment->length;
    bool valid = strcmp(segment->target, "linear") == 0;

    if (strcmp(segment->target, "striped") == 0)
        valid = take_number(&text, ' ', MAX_STRIPES, &count) && take_sectors(&text, &chunk);
    if (!valid || count == 0 || chunk == 0 || segment->length % count != 0 ||
        segment->length / count % chunk != 0)
        return;

    struct mapper_stripe *stripes = xcalloc(count, sizeof(*stripes));
    for (size_t i = 0; i < count && valid; i++)
        valid = take_stripe(&text, &stripes[i]);
    if (!valid || *text != '\0') {
        free(stripes);
        return;
    }
    segment->chunk = chunk;
    segment->stripe_count = count;
    segment->stripes = stripes;
}

void mapper_table_append(struct mapper_table *table, uint64_t sectors, const char *target,
                         const char *parameters)
{
    const struct mapper_segment *last = table->count ? &table->segments[table->count - 1] : NULL;
    struct mapper_segment segment = {.start = last ? last->start + last->length : 0,
                                     .length = sectors * SECTOR};

    snprintf(segment.target, sizeof(segment.target), "%s", target);
    parse_stripes(&segment, parameters);
    table->segments = xreallocarray(table->segments, table->count + 1, sizeof(segment));
    table->segments[table->count++] = segment;
}

/* The kernel accepts no table with a gap, so each line starts where the last one ended. */
static void take_table(struct dm_task *task, const struct dm_info *info, struct mapper_table *out)
{
    void *next = NULL;

    snprintf(out->name, sizeof(out->name), "%s", dm_task_get_name(task));
    snprintf(out->uuid, sizeof(out->uuid), "%s", dm_task_get_uuid(task));
    out->suspended = info->suspended || info->internal_suspend;
    out->read_only = info->read_only;
    do {
        uint64_t start, sectors;
        char *target, *parameters;

        next = dm_get_next_target(task, next, &start, &sectors, &target, &parameters);
        if (target)
            mapper_table_append(out, sectors, target, parameters ? parameters : "");
    } while (next);
}

/* The table of an encrypted device holds its key, so both sides are told to wipe their buffers. */
static int query_table(struct dm_task *task, struct mapper_table *out)
{
    struct dm_info info;

    if (!dm_task_set_major_minor(task, (int)major(out->device), (int)minor(out->device), 0) ||
        !dm_task_secure_data(task) || !dm_task_run(task) || !dm_task_get_info(task, &info))
        return dm_task_get_errno(task) ? -dm_task_get_errno(task) : -EIO;
    if (!info.exists)
        return -ENXIO;
    take_table(task, &info, out);
    return 0;
}

int mapper_read(dev_t device, struct mapper_table *out, struct error *error)
{
    *out = (struct mapper_table){.device = device};
    mapper_silence_library();
    pthread_mutex_lock(&library_lock);

    struct dm_task *task = dm_task_create(DM_DEVICE_TABLE);
    int result = task ? query_table(task, out) : -EACCES;
    if (task)
        dm_task_destroy(task);
    pthread_mutex_unlock(&library_lock);

    if (result < 0)
        return error_set(error, -result,
                         "the table of device %u:%u cannot be read from /dev/mapper/control: %s",
                         major(device), minor(device), strerror(-result));
    return 0;
}

void mapper_table_free(struct mapper_table *table)
{
    for (size_t i = 0; i < table->count; i++)
        free(table->segments[i].stripes);
    free(table->segments);
    table->segments = NULL;
    table->count = 0;
}

static bool segment_equal(const struct mapper_segment *a, const struct mapper_segment *b)
{
    if (a->length != b->length || a->chunk != b->chunk || a->stripe_count != b->stripe_count ||
        strcmp(a->target, b->target) != 0)
        return false;
    for (size_t i = 0; i < a->stripe_count; i++) {
        if (a->stripes[i].device != b->stripes[i].device ||
            a->stripes[i].offset != b->stripes[i].offset)
            return false;
    }
    return true;
}

bool mapper_table_equal(const struct mapper_table *a, const struct mapper_table *b)
{
    if (a->device != b->device || a->suspended != b->suspended || a->read_only != b->read_only ||
        a->count != b->count || strcmp(a->name, b->name) != 0 || strcmp(a->uuid, b->uuid) != 0)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        if (!segment_equal(&a->segments[i], &b->segments[i]))
            return false;
    }
    return true;
}

static int compare_to_segment(const void *key, const void *element)
{
    const struct mapper_segment *segment = element;
    uint64_t offset = *(const uint64_t *)key;

    return offset < segment->start ? -1 : offset - segment->start >= segment->length;
}

const struct mapper_segment *mapper_find_segment(const struct mapper_table *table, uint64_t offset)
{
    if (table->count == 0)
        return NULL;
    return bsearch(&offset, table->segments, table->count, sizeof(*table->segments),
                   compare_to_segment);
}
