/* Fits a partition table to another disk, with libfdisk. Only a sketch is changed. */
#pragma once

#include "../look/survey.h"

#define RELABEL_MAX_AREAS (SURVEY_MAX_PARTITIONS + 16)

struct relabel_request {
    uint64_t size;        /* of the disk that it is for */
    uint32_t sector_size; /* in which the new table counts */
    bool new_ids;
};

/* The parts of a sketch that have changed. They may overlap. */
struct areas {
    struct area {
        uint64_t offset, length;
    } items[RELABEL_MAX_AREAS];
    size_t count;
};

/* The size of the disk that a GPT was made for, or 0 if libfdisk cannot read it. */
uint64_t relabel_original_size(const struct sketch *sketch, const struct survey *survey);

/*
 * Rewrites the GPT or MBR that `survey` found in `sketch`. It fails unless libblkid afterwards
 * finds the same partitions at the same bytes.
 */
int relabel(struct sketch *sketch, const struct survey *survey,
            const struct relabel_request *request, struct areas *changed, struct error *error);
