/*
 * Device profiles: what is known of a model beyond, or instead of, what it reports. reachd's own
 * are in src/topology/profiles.yaml, and the operator's file has the same form.
 */
#pragma once

#include "reachd/base/error.h"
#include "reachd/nvme/identify.h"

#define PROFILES_MAX 1000 /* in one file */

/* A limit of 0 leaves the device's own in force. */
struct profile {
    const char *name;
    const char *model, *firmware; /* patterns */
    bool sets_formats;
    uint16_t formats;           /* bit N: Copy format Nh works */
    uint16_t one_range_formats; /* bit N: it works with one range only */
    bool needs_feature_16h;
    uint32_t max_ranges;
    uint64_t max_range_bytes, max_copy_bytes, max_zero_bytes;
    bool can_zero, can_deallocate; /* false keeps Write Zeroes, or its DEAC bit, out of use */
};

struct profiles;

/* Those of the file at `path`, which may be NULL, and then reachd's own. It blocks. */
int profiles_load(const char *path, struct profiles **out, struct error *error);
void profiles_free(struct profiles *profiles);

/* The first that matches, or NULL. `profiles` may be NULL. */
const struct profile *profiles_find(const struct profiles *profiles,
                                    const struct controller_info *info);

/* These correct what the device reported, and do nothing if `profile` is NULL. */
void profile_correct_controller(const struct profile *profile, struct controller_info *info);
void profile_correct_limits(const struct profile *profile, uint32_t block_size,
                            struct copy_limits *limits);
/* Narrows the blocks of one Write Zeroes, where 0 stands for no such command. */
uint32_t profile_zero_blocks(const struct profile *profile, uint32_t block_size, uint32_t blocks);
