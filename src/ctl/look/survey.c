#include "survey.h"

#include "reachd/base/library.h"

#include <blkid.h>
#include <endian.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SECTOR 512 /* libblkid's unit for partitions, whatever the disk's */
#define LARGE_SECTOR 4096
#define SHORT_HEAD SURVEY_TABLE_BYTES
#define SHORT_TAIL (256 * KIB) /* from the last label of ZFS */
/* Firmware RAID keeps its signatures up to 1.5 MiB from the end. */
#define LONG_HEAD (1088 * KIB)
#define LONG_TAIL (1600 * KIB)
#define PARTITION_HEAD (256 * KIB)
/* libblkid knows NTFS only by its file table, which Windows puts here. */
#define NTFS_FILE_TABLE (3 * GIB)
#define NTFS_SECTOR_SIZE_AT 11
/* A label of ZFS has a list of its settings here, whose first byte says that it is in XDR. */
#define ZFS_SETTINGS_AT (16 * KIB)
#define ZFS_XDR 1
#define ZFS_LABEL_SIZE (256 * KIB)
#define BOOT_SIGNATURE_AT 510

/* clang-format off */
#define FUNCTIONS(F)                                                                           \
    F(blkid_new_probe) F(blkid_free_probe) F(blkid_probe_set_device)                           \
    F(blkid_probe_set_sectorsize) F(blkid_probe_enable_partitions)                             \
    F(blkid_probe_set_partitions_flags) F(blkid_probe_set_superblocks_flags) F(blkid_do_probe) \
    F(blkid_probe_lookup_value) F(blkid_probe_get_partitions) F(blkid_partlist_get_table)      \
    F(blkid_parttable_get_type) F(blkid_partlist_numof_partitions)                             \
    F(blkid_partlist_get_partition) F(blkid_partition_get_partno) F(blkid_partition_get_start) \
    F(blkid_partition_get_size) F(blkid_partition_get_name) F(blkid_partition_get_type)        \
    F(blkid_partition_get_type_string) F(blkid_partition_is_extended)                          \
    F(blkid_probe_filter_superblocks_type)
/* clang-format on */

static struct {
    FUNCTIONS(LIBRARY_POINTER)
} lib;
static struct library library = {"libblkid.so.1", "libblkid1", LIBRARY_NAMES(FUNCTIONS), &lib,
                                 false};

static blkid_probe probe_open(const struct sketch *sketch, uint64_t start, uint64_t size,
                              uint32_t sector_size)
{
    blkid_probe probe = size ? lib.blkid_new_probe() : NULL;

    if (probe && lib.blkid_probe_set_device(probe, sketch->fd, (blkid_loff_t)start,
                                            (blkid_loff_t)size) < 0) {
        lib.blkid_free_probe(probe);
        return NULL;
    }
    if (probe)
        lib.blkid_probe_set_sectorsize(probe, sector_size ? sector_size : SECTOR);
    return probe;
}

static const char *value_of(blkid_probe probe, const char *name)
{
    const char *value;

    return lib.blkid_probe_lookup_value(probe, name, &value, NULL) == 0 ? value : "";
}

static uint64_t number_of(blkid_probe probe, const char *name)
{
    return strtoull(value_of(probe, name), NULL, 10);
}

static int fetch_ends(struct sketch *sketch, uint64_t start, uint64_t size, uint64_t head,
                      uint64_t tail, struct error *error)
{
    tail = MIN(tail, size);
    return sketch_fetch(sketch, start, MIN(head, size), error)
               ?: sketch_fetch(sketch, start + size - tail, tail, error);
}

/* libblkid searches a MiB for ZFS, which takes longer than all its other probes together. */
static void skip_absent_zfs(blkid_probe probe, const struct sketch *sketch, uint64_t start,
                            uint64_t size)
{
    uint8_t encoding;

    sketch_read(sketch, start + ZFS_SETTINGS_AT, &encoding, sizeof(encoding));

    bool has_other_labels = sketch_has(sketch, start + ZFS_LABEL_SIZE + ZFS_SETTINGS_AT) ||
                            sketch_has(sketch, start + size - 1);
    if (encoding != ZFS_XDR && !has_other_labels)
        lib.blkid_probe_filter_superblocks_type(probe, BLKID_FLTR_NOTIN,
                                                (char *[]){"zfs_member", NULL});
}

static int read_content(struct sketch *sketch, uint64_t start, uint64_t size, struct content *out,
                        struct error *error)
{
    int flags = BLKID_SUBLKS_DEFAULT;
    char maker[8];

#ifdef BLKID_SUBLKS_FSINFO
    flags |= BLKID_SUBLKS_FSINFO;
#endif
    sketch_read(sketch, start + 3, maker, sizeof(maker));

    bool is_ntfs = memcmp(maker, "NTFS    ", sizeof(maker)) == 0;
    int result = is_ntfs ? sketch_fetch(sketch, start + NTFS_FILE_TABLE, SHORT_HEAD, error) : 0;
    blkid_probe probe = probe_open(sketch, start, size, sketch->block_size);
    if (probe)
        skip_absent_zfs(probe, sketch, start, size);
    if (probe && lib.blkid_probe_set_superblocks_flags(probe, flags) == 0 &&
        lib.blkid_do_probe(probe) == 0) {
        snprintf(out->type, sizeof(out->type), "%s", value_of(probe, "TYPE"));
        snprintf(out->label, sizeof(out->label), "%s", value_of(probe, "LABEL"));
        snprintf(out->uuid, sizeof(out->uuid), "%s", value_of(probe, "UUID"));
        out->sector_size = (uint32_t)number_of(probe, "BLOCK_SIZE");
        out->size = number_of(probe, "FSSIZE");
    } else if (is_ntfs) {
        uint16_t sector_size;

        sketch_read(sketch, start + NTFS_SECTOR_SIZE_AT, &sector_size, sizeof(sector_size));
        strcpy(out->type, "ntfs");
        out->sector_size = le16toh(sector_size);
    }
    lib.blkid_free_probe(probe);
    return result;
}

static void add_partition(struct survey *survey, blkid_partition found)
{
    struct surveyed_partition *partition = &survey->partitions[survey->partition_count++];
    const char *type = lib.blkid_partition_get_type_string(found);

    partition->number = lib.blkid_partition_get_partno(found);
    partition->start = MIN((uint64_t)lib.blkid_partition_get_start(found), SKETCH_ROOM / SECTOR);
    partition->size = MIN((uint64_t)lib.blkid_partition_get_size(found), SKETCH_ROOM / SECTOR);
    partition->start *= SECTOR;
    partition->size *= SECTOR;
    partition->is_extended = lib.blkid_partition_is_extended(found);
    snprintf(partition->name, sizeof(partition->name), "%s",
             lib.blkid_partition_get_name(found) ?: "");
    if (type)
        snprintf(partition->type, sizeof(partition->type), "%s", type);
    else
        snprintf(partition->type, sizeof(partition->type), "%02x",
                 (unsigned)lib.blkid_partition_get_type(found));
    survey->used = MAX(survey->used, partition->start + partition->size);
}

/* Reads the table as if the disk had this size and these sectors. False if there is none. */
static bool read_table(const struct sketch *sketch, uint64_t size, uint32_t sector_size,
                       struct survey *out)
{
    blkid_probe probe = probe_open(sketch, 0, size, sector_size);
    blkid_partlist list = probe ? lib.blkid_probe_get_partitions(probe) : NULL;
    blkid_parttable table = list ? lib.blkid_partlist_get_table(list) : NULL;

    if (table) {
        int count = lib.blkid_partlist_numof_partitions(list);

        survey_free(out);
        snprintf(out->table, sizeof(out->table), "%s", lib.blkid_parttable_get_type(table));
        out->sector_size = sector_size;
        out->partitions = xcalloc((size_t)count + 1, sizeof(*out->partitions));
        for (int i = 0; i < count; i++)
            add_partition(out, lib.blkid_partlist_get_partition(list, i));
    }
    lib.blkid_free_probe(probe);
    return table != NULL;
}

/* libblkid cannot ask for more of the disk, so the boot records of the chain are fetched for it. */
static int fetch_logical_records(struct sketch *sketch, uint64_t extended, struct survey *survey,
                                 struct error *error)
{
    enum {
        LINK_AT = 470
    };
    uint32_t link = 0;

    for (size_t i = 0; i < SURVEY_MAX_PARTITIONS && (i == 0 || link); i++) {
        uint64_t record = extended + (uint64_t)le32toh(link) * survey->sector_size;
        int result = sketch_fetch(sketch, record, SECTOR, error);

        if (result < 0)
            return result;
        survey->incomplete |= !sketch_has(sketch, record);
        sketch_read(sketch, record + LINK_AT, &link, sizeof(link));
    }
    return 0;
}

/* Returns how many partitions hold something that is recognised. */
static int read_partitions(struct sketch *sketch, struct survey *survey, struct error *error)
{
    int result = 0, recognised = 0;

    for (size_t i = 0; i < survey->partition_count && result == 0; i++) {
        if (survey->partitions[i].is_extended)
            result = fetch_logical_records(sketch, survey->partitions[i].start, survey, error);
    }
    if (survey_has_table(survey, "dos") && !survey->incomplete)
        read_table(sketch, SKETCH_ROOM, survey->sector_size, survey);
    for (size_t i = 0; i < MIN(survey->partition_count, SURVEY_MAX_PARTITIONS) && !result; i++) {
        struct surveyed_partition *each = &survey->partitions[i];

        if (each->is_extended)
            continue;
        result = fetch_ends(sketch, each->start, each->size, PARTITION_HEAD, SHORT_TAIL, error)
                     ?: read_content(sketch, each->start, each->size, &each->content, error);
        recognised += each->content.type[0] != '\0';
    }
    return result < 0 ? result : recognised;
}

/*
 * A GPT shows its sector size by where its header lies, and libblkid rejects one for a larger disk.
 * Such further tries are of no use without the MBR that libblkid wants before a GPT.
 */
static void find_table(const struct sketch *sketch, struct survey *out)
{
    const uint32_t sector_sizes[] = {sketch->block_size ?: SECTOR, SECTOR, LARGE_SECTOR};
    uint8_t signature[2];

    sketch_read(sketch, BOOT_SIGNATURE_AT, signature, sizeof(signature));
    if (memcmp(signature, "\x55\xaa", sizeof(signature)) != 0) {
        read_table(sketch, sketch->size, sector_sizes[0], out);
        return;
    }
    for (size_t i = 0; i < ARRAY_SIZE(sector_sizes) && !out->table[0]; i++) {
        if (!read_table(sketch, sketch->size, sector_sizes[i], out) &&
            read_table(sketch, SKETCH_ROOM, sector_sizes[i], out))
            out->overruns = survey_has_table(out, "gpt");
    }
}

/* An MBR does not say what its sector size is. In an image, the file systems show it. */
static int try_large_sectors(struct sketch *sketch, struct survey *survey, struct error *error)
{
    struct survey other = {0};
    int recognised = 0;

    if (read_table(sketch, SKETCH_ROOM, LARGE_SECTOR, &other) && other.used <= sketch->size)
        recognised = read_partitions(sketch, &other, error);
    if (recognised > 0) {
        survey_free(survey);
        *survey = other;
    } else {
        survey_free(&other);
    }
    return recognised;
}

int survey_take(struct sketch *sketch, enum survey_depth depth, struct survey *out,
                struct error *error)
{
    bool deep = depth == SURVEY_CONTENTS;

    *out = (struct survey){0};

    int result = library_load(&library, error)
                     ?: fetch_ends(sketch, 0, sketch->size, deep ? LONG_HEAD : SHORT_HEAD,
                                   deep ? SHORT_TAIL : 0, error);
    if (result < 0)
        return result;
    find_table(sketch, out);
    if (deep)
        result = read_partitions(sketch, out, error);
    if (deep && result == 0 && sketch->kind == DISK_IMAGE && survey_has_table(out, "dos"))
        result = try_large_sectors(sketch, out, error);
    if (result >= 0)
        result = read_content(sketch, 0, sketch->size, &out->content, error);
    out->used = MAX(out->used, out->content.size);
    return result;
}

void survey_free(struct survey *survey)
{
    free(survey->partitions);
    *survey = (struct survey){0};
}

bool survey_has_table(const struct survey *survey, const char *table)
{
    return strcmp(survey->table, table) == 0;
}

bool survey_is_blank(const struct survey *survey)
{
    return !survey->partition_count && !survey->content.type[0];
}

static bool find_signature(const struct sketch *sketch, uint64_t start, uint64_t size,
                           struct signature *out)
{
    blkid_probe probe = probe_open(sketch, start, size, sketch->block_size);
    bool found = false;

    if (!probe)
        return false;
    lib.blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_TYPE |
                                                     BLKID_SUBLKS_BADCSUM);
    lib.blkid_probe_enable_partitions(probe, true);
    lib.blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    while (!found && lib.blkid_do_probe(probe) == 0) {
        bool is_table = !*value_of(probe, "TYPE");
        const char *offset = is_table ? "PTMAGIC_OFFSET" : "SBMAGIC_OFFSET";

        found = *value_of(probe, offset);
        out->offset = start + number_of(probe, offset);
        snprintf(out->type, sizeof(out->type), "%s", value_of(probe, is_table ? "PTTYPE" : "TYPE"));
    }
    lib.blkid_free_probe(probe);
    return found;
}

int survey_signatures(struct sketch *sketch, uint64_t start, uint64_t size, enum survey_depth depth,
                      struct signatures *out, struct error *error)
{
    bool deep = depth == SURVEY_CONTENTS;
    int result = library_load(&library, error)
                     ?: fetch_ends(sketch, start, size, deep ? LONG_HEAD : SHORT_HEAD,
                                   deep ? LONG_TAIL : SHORT_TAIL, error);

    while (result == 0 && out->count < SURVEY_MAX_SIGNATURES &&
           find_signature(sketch, start, size, &out->items[out->count])) {
        uint64_t offset = out->items[out->count++].offset;

        result = sketch_write(sketch, align_down(offset, SECTOR), NULL, SECTOR, error);
    }
    return result;
}
