#include "reachd/topology/profiles.h"

#include "reachd/base/config.h"
#include "reachd/nvme/io.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#define HIGHEST_FORMAT 3
#define LEAST_LIMIT (4 * KIB)

__asm__(".pushsection .rodata\n"
        "built_in_profiles: .incbin \"src/topology/profiles.yaml\"\n"
        ".byte 0\n"
        ".popsection");
extern const char built_in_profiles[] __attribute__((visibility("hidden")));

struct profiles {
    struct config *own, *built_in; /* they hold the profiles' texts */
    struct profile *items;
    size_t count;
};

static int read_formats(const struct config_node *list, uint16_t *out, struct error *error)
{
    if (list && list->kind == CONFIG_EMPTY)
        return config_fail(list, error, "a value is missing; for no formats, write []");
    for (size_t i = 0; i < config_length(list); i++) {
        uint32_t format = 0;

        if (config_u32(config_item(list, i), 0, HIGHEST_FORMAT, &format, error) < 0)
            return -EINVAL;
        *out |= (uint16_t)(1U << format);
    }
    return 0;
}

static int read_limit(const struct config_node *node, uint64_t *out, struct error *error)
{
    if (config_size(node, out, error) < 0)
        return -EINVAL;
    if (node && *out < LEAST_LIMIT)
        return config_fail(
            node, error, "this limit is in bytes, and must be 4KiB or more; write it as in 16MiB");
    return 0;
}

static int read_profile(const struct config_node *map, struct profile *profile, struct error *error)
{
    static const char *const keys[] = {"name",
                                       "model",
                                       "firmware",
                                       "formats",
                                       "one-range-formats",
                                       "needs-feature-16h",
                                       "max-ranges",
                                       "max-range-size",
                                       "max-copy-size",
                                       "max-zero-size",
                                       "write-zeroes",
                                       "deallocate",
                                       NULL};
    const struct config_node *model;

    *profile = (struct profile){.firmware = "*",
                                .sets_formats = config_get(map, "formats") != NULL,
                                .needs_feature_16h = true,
                                .can_zero = true,
                                .can_deallocate = true};
    if (config_check_map(map, keys, error) < 0 || config_require(map, "model", &model, error) < 0 ||
        config_text(model, &profile->model, error) < 0)
        return -EINVAL;
    profile->name = profile->model;
    if (config_text(config_get(map, "name"), &profile->name, error) < 0 ||
        config_text(config_get(map, "firmware"), &profile->firmware, error) < 0 ||
        read_formats(config_get(map, "formats"), &profile->formats, error) < 0 ||
        read_formats(config_get(map, "one-range-formats"), &profile->one_range_formats, error) <
            0 ||
        config_boolean(config_get(map, "needs-feature-16h"), &profile->needs_feature_16h, error) <
            0 ||
        config_u32(config_get(map, "max-ranges"), 1, COPY_MAX_SOURCES, &profile->max_ranges,
                   error) < 0 ||
        read_limit(config_get(map, "max-range-size"), &profile->max_range_bytes, error) < 0 ||
        read_limit(config_get(map, "max-copy-size"), &profile->max_copy_bytes, error) < 0 ||
        read_limit(config_get(map, "max-zero-size"), &profile->max_zero_bytes, error) < 0 ||
        config_boolean(config_get(map, "write-zeroes"), &profile->can_zero, error) < 0 ||
        config_boolean(config_get(map, "deallocate"), &profile->can_deallocate, error) < 0)
        return -EINVAL;
    return 0;
}

static bool pattern_matches(const char *pattern, const char *text)
{
    return strcasecmp(pattern, text) == 0 || fnmatch(pattern, text, FNM_CASEFOLD) == 0;
}

/* A profile after one with the same patterns would never be used. */
static bool is_repeated(const struct profile *earlier, const struct profile *profile)
{
    for (; earlier < profile; earlier++) {
        if (strcasecmp(earlier->model, profile->model) == 0 &&
            (strcasecmp(earlier->firmware, profile->firmware) == 0 ||
             strcmp(earlier->firmware, "*") == 0))
            return true;
    }
    return false;
}

static int read_file(struct profiles *profiles, const struct config *config, struct error *error)
{
    static const char *const keys[] = {"version", "profiles", NULL};
    const struct config_node *root = config_root(config), *list = config_get(root, "profiles");
    size_t first = profiles->count, count = config_length(list);
    uint32_t version = 1;

    if (config_check_map(root, keys, error) < 0 ||
        config_u32(config_get(root, "version"), 0, UINT32_MAX, &version, error) < 0)
        return -EINVAL;
    if (version != 1)
        return config_fail(config_get(root, "version"), error,
                           "this reachd reads version 1, not %u", version);
    if (count > PROFILES_MAX)
        return config_fail(list, error, "a file holds at most %d profiles", PROFILES_MAX);
    profiles->items = xreallocarray(profiles->items, first + count + 1, sizeof(struct profile));
    for (size_t i = 0; i < count; i++) {
        struct profile *profile = &profiles->items[profiles->count++];

        if (read_profile(config_item(list, i), profile, error) < 0)
            return -EINVAL;
        if (is_repeated(&profiles->items[first], profile))
            return config_fail(config_item(list, i), error,
                               "an earlier profile matches all that this one does; merge them, or "
                               "put the one for a certain firmware first");
    }
    return 0;
}

int profiles_load(const char *path, struct profiles **out, struct error *error)
{
    struct profiles *profiles = xcalloc(1, sizeof(*profiles));
    int result = path ? config_load(path, &profiles->own, error) : 0;

    if (result == 0 && path)
        result = read_file(profiles, profiles->own, error);
    if (result == 0)
        result = config_parse("the built-in profiles", built_in_profiles, strlen(built_in_profiles),
                              &profiles->built_in, error);
    if (result == 0)
        result = read_file(profiles, profiles->built_in, error);
    if (result < 0)
        profiles_free(profiles);
    else
        *out = profiles;
    return result;
}

void profiles_free(struct profiles *profiles)
{
    if (!profiles)
        return;
    config_free(profiles->own);
    config_free(profiles->built_in);
    free(profiles->items);
    free(profiles);
}

const struct profile *profiles_find(const struct profiles *profiles,
                                    const struct controller_info *info)
{
    for (size_t i = 0; profiles && i < profiles->count; i++) {
        const struct profile *profile = &profiles->items[i];

        if (pattern_matches(profile->model, info->model) &&
            pattern_matches(profile->firmware, info->firmware))
            return profile;
    }
    return NULL;
}

/* A controller that has no Copy command at all is believed. */
void profile_correct_controller(const struct profile *profile, struct controller_info *info)
{
    if (!profile || !info->has_copy)
        return;
    if (profile->sets_formats)
        info->copy_formats = profile->formats;
    info->formats_always_enabled = !profile->needs_feature_16h;
}

static uint32_t blocks_in(uint64_t bytes, uint32_t block_size)
{
    return (uint32_t)MIN(bytes / block_size, UINT32_MAX);
}

void profile_correct_limits(const struct profile *profile, uint32_t block_size,
                            struct copy_limits *limits)
{
    if (!profile || !block_size)
        return;
    if (profile->max_ranges)
        limits->ranges = profile->max_ranges;
    if (profile->max_range_bytes)
        limits->range_blocks = blocks_in(profile->max_range_bytes, block_size);
    if (profile->max_copy_bytes)
        limits->command_blocks = blocks_in(profile->max_copy_bytes, block_size);
}

uint32_t profile_zero_blocks(const struct profile *profile, uint32_t block_size, uint32_t blocks)
{
    if (profile && !profile->can_zero)
        return 0;
    if (profile && profile->max_zero_bytes && block_size)
        return MIN(blocks, blocks_in(profile->max_zero_bytes, block_size));
    return blocks;
}
