/* What libblkid finds on a disk: its partition table, its file systems and other signatures. */
#pragma once

#include "sketch.h"

#define SURVEY_MAX_PARTITIONS 256
#define SURVEY_MAX_SIGNATURES 200
/* What SURVEY_TABLE reads: up to the superblock of Btrfs. */
#define SURVEY_TABLE_BYTES (68 * KIB)

/* A file system, or a member of an array or of a volume group. */
struct content {
    char type[32]; /* as lsblk names it; empty if nothing was recognised */
    char label[64], uuid[48];
    uint32_t sector_size; /* the largest device block on which it works; 0 if unknown */
    uint64_t size;        /* 0 if unknown */
};

struct surveyed_partition {
    int number;
    uint64_t start, size; /* bytes */
    char type[40];        /* a GUID, or two hexadecimal digits */
    char name[112];
    bool is_extended;
    struct content content;
};

/* All fields zero is a disk on which nothing was found. */
struct survey {
    struct content content; /* of the disk as a whole */
    char table[16];         /* "gpt", "dos" and so on, or empty */
    uint32_t sector_size;   /* in which the table counts */
    struct surveyed_partition *partitions;
    size_t partition_count;
    uint64_t used;   /* where the last partition, or else the file system, ends; 0 if unknown */
    bool overruns;   /* the table is a GPT for a larger disk than this one */
    bool incomplete; /* there may be logical partitions that could not be read */
};

enum survey_depth {
    SURVEY_TABLE,   /* reads only the start of the disk */
    SURVEY_CONTENTS /* reads both ends of the disk, and of each partition */
};

/* Free the survey, also if this fails. */
int survey_take(struct sketch *sketch, enum survey_depth depth, struct survey *out,
                struct error *error);
void survey_free(struct survey *survey);

bool survey_has_table(const struct survey *survey, const char *table);
bool survey_is_blank(const struct survey *survey);

struct signature {
    char type[32];
    uint64_t offset; /* of its magic number on the disk */
};

struct signatures {
    struct signature items[SURVEY_MAX_SIGNATURES];
    size_t count;
};

/*
 * Adds every signature that wipefs would erase if the extent were a device. To see those that
 * lie beneath others, it erases each from the sketch, so take the survey first.
 */
int survey_signatures(struct sketch *sketch, uint64_t start, uint64_t size, enum survey_depth depth,
                      struct signatures *out, struct error *error);
