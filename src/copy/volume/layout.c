#include "layout.h"

#include "reachd/base/block_device.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Also ends the walk through tables that refer to each other. */
#define MAX_DEPTH 8

static const struct layer *find_layer(const struct layout *layout, dev_t device)
{
    for (size_t i = 0; i < layout->layer_count; i++) {
        if (layout->layers[i].table.device == device)
            return &layout->layers[i];
    }
    return NULL;
}

/* `physical_count` if there is none. */
static size_t find_physical(const struct layout *layout, dev_t device)
{
    size_t index = 0;

    while (index < layout->physical_count && layout->physicals[index].device != device)
        index++;
    return index;
}

static bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static void name_layer(struct layer *layer)
{
    struct volume_name volume;

    if (mapper_name_volume(layer->table.name, layer->table.uuid, &volume)) {
        memcpy(layer->group, volume.group, sizeof(layer->group));
        snprintf(layer->name, sizeof(layer->name), "%s", volume.full);
    } else {
        snprintf(layer->name, sizeof(layer->name), "/dev/mapper/%s", layer->table.name);
    }
}

static const char *find_other_target(const struct mapper_table *table)
{
    for (size_t i = 0; i < table->count; i++) {
        if (table->segments[i].stripe_count == 0)
            return table->segments[i].target;
    }
    return NULL;
}

static void find_obstacle(struct layer *layer)
{
    const char *target = find_other_target(&layer->table);
    bool moves = layer->group[0] && starts_with(layer->name + strlen(layer->group), "/pvmove");

    layer->opaque = moves || !layer->group[0];
    if (moves)
        layer->obstacle = xasprintf("a pvmove is in progress (%s)", layer->name);
    else if (target)
        layer->obstacle = xasprintf("%s uses the device-mapper target \"%s\", and only linear and "
                                    "striped volumes can be offloaded",
                                    layer->name, target);
    else if (layer->opaque)
        layer->obstacle = xasprintf(
            "%s does not belong to LVM, so no lock keeps its table in place", layer->name);
}

void layout_add_table(struct layout *layout, const struct mapper_table *table)
{
    struct layer layer = {.table = *table};

    name_layer(&layer);
    find_obstacle(&layer);
    layout->layers = xreallocarray(layout->layers, layout->layer_count + 1, sizeof(layer));
    layout->layers[layout->layer_count++] = layer;
}

void layout_add_physical(struct layout *layout, struct physical_volume physical)
{
    layout->physicals =
        xreallocarray(layout->physicals, layout->physical_count + 1, sizeof(physical));
    layout->physicals[layout->physical_count++] = physical;
}

static int add_device(struct layout *layout, dev_t device, struct error *error)
{
    struct mapper_table table;

    if (find_layer(layout, device) || find_physical(layout, device) < layout->physical_count)
        return 0;

    bool mapped = mapper_owns(device);
    if ((mapped ? layout->layer_count : layout->physical_count) == LAYOUT_MAX_DEVICES)
        return error_set(error, EDQUOT, "it lies on more than %d devices", LAYOUT_MAX_DEVICES);
    if (!mapped) {
        layout_add_physical(layout, (struct physical_volume){device, disk_is_read_only(device)});
        return 0;
    }

    int result = mapper_read(device, &table, error);
    if (result < 0)
        return result;
    table.read_only |= disk_is_read_only(device);
    layout_add_table(layout, &table);
    return 0;
}

static int add_stripes(struct layout *layout, const struct mapper_segment *segment,
                       struct error *error)
{
    int result = 0;

    for (size_t i = 0; i < segment->stripe_count && result == 0; i++)
        result = add_device(layout, segment->stripes[i].device, error);
    return result;
}

int layout_read(dev_t device, struct layout *out, struct error *error)
{
    *out = (struct layout){0};

    int result = add_device(out, device, error);
    for (size_t i = 0; i < out->layer_count && result == 0; i++) {
        for (size_t j = 0; j < out->layers[i].table.count && result == 0; j++)
            result = add_stripes(out, &out->layers[i].table.segments[j], error);
    }
    if (result < 0)
        layout_free(out);
    return result;
}

void layout_free(struct layout *layout)
{
    for (size_t i = 0; i < layout->layer_count; i++) {
        mapper_table_free(&layout->layers[i].table);
        free(layout->layers[i].obstacle);
    }
    free(layout->layers);
    free(layout->physicals);
    *layout = (struct layout){0};
}

bool layout_equal(const struct layout *a, const struct layout *b)
{
    bool equal = a->layer_count == b->layer_count && a->physical_count == b->physical_count;

    for (size_t i = 0; equal && i < a->layer_count; i++)
        equal = mapper_table_equal(&a->layers[i].table, &b->layers[i].table);
    for (size_t i = 0; equal && i < a->physical_count; i++)
        equal = a->physicals[i].device == b->physicals[i].device &&
                a->physicals[i].read_only == b->physicals[i].read_only;
    return equal;
}

const struct layer *layout_find_suspended(const struct layout *layout)
{
    for (size_t i = 0; i < layout->layer_count; i++) {
        if (layout->layers[i].table.suspended)
            return &layout->layers[i];
    }
    return NULL;
}

struct layout_extent layout_locate(const struct layout *layout, uint64_t offset)
{
    struct layout_extent extent = {.length = UINT64_MAX - offset};
    const struct layer *layer = layout->layers;

    for (int depth = 0; depth < MAX_DEPTH; depth++) {
        const struct mapper_segment *segment = mapper_find_segment(&layer->table, offset);

        if (!segment) {
            extent.obstacle = "the volume has become shorter";
            return extent;
        }

        uint64_t into = offset - segment->start;
        extent.length = MIN(extent.length, segment->length - into);
        if (layer->opaque || segment->stripe_count == 0) {
            extent.obstacle = layer->obstacle;
            return extent;
        }

        uint64_t chunk = into / segment->chunk, into_chunk = into % segment->chunk;
        const struct mapper_stripe *stripe = &segment->stripes[chunk % segment->stripe_count];
        extent.length = MIN(extent.length, segment->chunk - into_chunk);
        offset = stripe->offset + chunk / segment->stripe_count * segment->chunk + into_chunk;
        extent.read_only |= layer->table.read_only;
        layer = find_layer(layout, stripe->device);
        if (!layer) {
            extent.physical = find_physical(layout, stripe->device);
            extent.offset = offset;
            extent.read_only |= layout->physicals[extent.physical].read_only;
            return extent;
        }
    }
    extent.obstacle = "the volume is stacked more than 8 layers deep";
    return extent;
}

static uint64_t greatest_divisor(uint64_t a, uint64_t b)
{
    return b ? greatest_divisor(b, a % b) : a;
}

struct layout_pattern layout_join_patterns(struct layout_pattern a, struct layout_pattern b)
{
    struct layout_pattern both = {.length = MIN(a.length, b.length)};

    if (__builtin_mul_overflow(a.period / greatest_divisor(a.period, b.period), b.period,
                               &both.period))
        return (struct layout_pattern){1, 0};
    return both;
}

static struct layout_pattern layer_pattern(const struct layout *layout, const struct layer *layer,
                                           uint64_t offset, int depth);

/* Rows repeat for as long as the pattern of every stripe lasts. */
static struct layout_pattern striped_pattern(const struct layout *layout,
                                             const struct mapper_segment *segment, uint64_t into,
                                             int depth)
{
    uint64_t count = segment->stripe_count, row = segment->chunk * count;
    uint64_t into_stripe = into / row * segment->chunk, period;
    struct layout_pattern each = {segment->chunk, segment->length / count - into_stripe};

    for (size_t i = 0; i < count; i++) {
        const struct mapper_stripe *stripe = &segment->stripes[i];

        each = layout_join_patterns(each, layer_pattern(layout, find_layer(layout, stripe->device),
                                                        stripe->offset + into_stripe, depth + 1));
    }
    if (each.length < segment->chunk || __builtin_mul_overflow(each.period, count, &period))
        return (struct layout_pattern){1, 0};
    return (struct layout_pattern){period, each.length / segment->chunk * row - into % row};
}

static struct layout_pattern layer_pattern(const struct layout *layout, const struct layer *layer,
                                           uint64_t offset, int depth)
{
    const struct mapper_segment *segment =
        layer && depth < MAX_DEPTH ? mapper_find_segment(&layer->table, offset) : NULL;

    if (!segment)
        return (struct layout_pattern){1, UINT64_MAX};

    uint64_t into = offset - segment->start;
    struct layout_pattern own = {1, segment->length - into};
    if (layer->opaque || segment->stripe_count == 0)
        return own;
    if (segment->stripe_count > 1)
        return striped_pattern(layout, segment, into, depth);
    return layout_join_patterns(own,
                                layer_pattern(layout, find_layer(layout, segment->stripes->device),
                                              segment->stripes->offset + into, depth + 1));
}

struct layout_pattern layout_find_pattern(const struct layout *layout, uint64_t offset)
{
    return layer_pattern(layout, layout->layers, offset, 0);
}
