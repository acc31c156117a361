/*
 * The report of a rescue is its map. The map alone says what is left to do: each sweep takes the
 * areas with certain marks, and what it cannot read gets the mark that the next sweep takes.
 */
#include "labels.h"
#include "map_check.h"
#include "reachd/base/text.h"
#include "writer.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SECTOR 512
#define AREAS_NAMED 3

static const struct stage {
    const char *takes;
    struct sweep sweep;
} stages[] = {
    /* The easy parts, by the job's own route. */
    {"?", {.failure_mark = MAP_FAILED_LARGE, .leaps = true}},
    /* What that leapt over, and what a device's Copy failed on. */
    {"?", {.failure_mark = MAP_FAILED_LARGE, .through_host = true}},
    {"*", {.failure_mark = MAP_FAILED_SMALL, .through_host = true, .command_bytes = 32 * KIB}},
    /* Single blocks, since a command is never smaller than one. */
    {"/-", {.failure_mark = MAP_BAD, .through_host = true, .command_bytes = SECTOR}},
    {"+", {.verifies = true}},
};

struct rescue {
    const struct copy_spec *spec;
    uint32_t grain;
    char *labels[LABEL_COUNT];
    struct mapfile map;

    size_t next_stage;
    struct ranges ranges; /* of the sweep */
    size_t capacity;
    bool verifies;
    uint64_t recorded;           /* the position in the sweep up to which the map is current */
    struct leg_progress earlier; /* what the job wrote before this sweep */
};

static void *rescue_create(const struct copy_spec *spec)
{
    struct rescue *rescue = xcalloc(1, sizeof(*rescue));

    rescue->spec = spec;
    rescue->grain = copy_grain(spec);
    labels_begin(rescue->labels, spec);
    return rescue;
}

static void rescue_free(void *own)
{
    struct rescue *rescue = own;

    for (size_t i = 0; i < LABEL_COUNT; i++)
        free(rescue->labels[i]);
    mapfile_free(&rescue->map);
    ranges_free(&rescue->ranges);
    free(rescue);
}

/* Walks over the areas of the map that lie within the job's ranges. Start with all zeroes. */
struct walk {
    size_t index;
    const struct range *range;
    struct area area;
};

static bool walk_on(const struct rescue *rescue, struct walk *walk)
{
    const struct ranges *ranges = rescue->spec->ranges;

    if (!walk->range || walk->area.end == walk->range->source + walk->range->length) {
        if (walk->index == ranges->count)
            return false;
        walk->range = &ranges->items[walk->index++];
        walk->area.end = walk->range->source;
    }
    walk->area =
        areas_at(&rescue->map.areas, walk->area.end, walk->range->source + walk->range->length);
    if (walk->area.mark == UNMARKED)
        walk->area.mark = MAP_UNTRIED;
    return true;
}

/* What is finished, and was not written by this job, is taken on trust. */
static struct leg_progress count(const struct rescue *rescue, const struct leg_progress *sweep)
{
    const struct leg_progress *earlier = &rescue->earlier;
    struct leg_progress sum = {.bytes_device = earlier->bytes_device + sweep->bytes_device,
                               .bytes_host = earlier->bytes_host + sweep->bytes_host,
                               .bytes_sparse = earlier->bytes_sparse + sweep->bytes_sparse,
                               .bytes_skipped = earlier->bytes_skipped + sweep->bytes_skipped};
    uint64_t *parts[] = {&sum.bytes_device, &sum.bytes_sparse, &sum.bytes_skipped, &sum.bytes_host};

    for (struct walk walk = {0}; walk_on(rescue, &walk);) {
        if (walk.area.mark == MAP_FINISHED)
            sum.position += walk.area.end - walk.area.start;
        else if (walk.area.mark != MAP_UNTRIED)
            sum.bytes_missing += walk.area.end - walk.area.start;
    }
    sum.bytes_trusted = sum.position;
    for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
        *parts[i] = MIN(*parts[i], sum.bytes_trusted);
        sum.bytes_trusted -= *parts[i];
    }
    return sum;
}

static int rescue_load(void *own, struct report_update *update)
{
    struct rescue *rescue = own;

    labels_complete(rescue->labels, rescue->spec);

    int result = map_read_checked(&rescue->map, rescue->spec, rescue->labels, &update->error);
    if (result < 0)
        return result;
    rescue->earlier = update->progress;
    update->progress = count(rescue, &(struct leg_progress){0});
    update->has_unnamed_trust =
        update->progress.bytes_trusted && !rescue->map.labels[LABEL_DESTINATION];
    for (size_t i = 0; i < LABEL_COUNT; i++) {
        free(rescue->map.labels[i]);
        rescue->map.labels[i] = xstrdup(rescue->labels[i]);
    }
    return 0;
}

/* Another program's areas may start or end inside a block, so they are fitted to whole ones. */
static void add_to_sweep(struct rescue *rescue, const struct walk *walk)
{
    const struct range *range = walk->range;
    struct ranges *list = &rescue->ranges;
    uint64_t start = walk->area.start - range->source, end = walk->area.end - range->source;

    if (rescue->verifies) {
        start = align_up(start, rescue->grain);
        end = end == range->length ? end : align_down(end, rescue->grain);
    } else {
        start = align_down(start, rescue->grain);
        end = MIN(align_up(end, rescue->grain), range->length);
    }
    if (list->destination_end > range->destination + start)
        start = list->destination_end - range->destination;
    if (start >= end || list->count == RANGES_MAX)
        return;
    if (list->count == rescue->capacity) {
        rescue->capacity = 2 * rescue->capacity + 8;
        list->items = xreallocarray(list->items, rescue->capacity, sizeof(*list->items));
    }
    list->items[list->count++] =
        (struct range){range->source + start, range->destination + start, end - start};
    list->destination_end = range->destination + end;
}

/* False if the stage has nothing to do. */
static bool plan_sweep(struct rescue *rescue, const struct stage *stage, struct sweep *out)
{
    struct error ignored;

    ranges_free(&rescue->ranges);
    rescue->capacity = 0;
    rescue->verifies = stage->sweep.verifies;
    if (rescue->verifies && !rescue->spec->verify)
        return false;
    for (struct walk walk = {0}; walk_on(rescue, &walk);) {
        if (strchr(stage->takes, walk.area.mark))
            add_to_sweep(rescue, &walk);
    }
    if (ranges_prepare(&rescue->ranges, &ignored) < 0)
        return false;
    /* The ends must stay large enough for the whole job. */
    rescue->ranges.source_end = rescue->spec->ranges->source_end;
    rescue->ranges.destination_end = rescue->spec->ranges->destination_end;
    rescue->recorded = rescue->verifies ? rescue->ranges.total : 0;
    *out = stage->sweep;
    out->ranges = &rescue->ranges;
    /* A leg that verifies takes over the counts, since it may have to copy those bytes again. */
    if (rescue->verifies) {
        out->start = rescue->earlier;
        out->start.position = rescue->recorded;
        rescue->earlier = (struct leg_progress){0};
    }
    return true;
}

static void describe_loss(const struct rescue *rescue, uint64_t missing, struct error *error)
{
    char places[AREAS_NAMED * 64 + 32] = "";
    size_t areas = 0, length = 0;

    for (struct walk walk = {0}; walk_on(rescue, &walk);) {
        if (walk.area.mark != MAP_FINISHED && ++areas <= AREAS_NAMED)
            length += (size_t)snprintf(places + length, sizeof(places) - length,
                                       "%s%" PRIu64 " at offset %" PRIu64, length ? ", " : "",
                                       walk.area.end - walk.area.start, walk.area.start);
    }
    if (areas > AREAS_NAMED)
        snprintf(places + length, sizeof(places) - length, " and %zu more", areas - AREAS_NAMED);
    error_format(error, EIO,
                 "%" PRIu64 " bytes are missing, because %s could not be read there: %s; all else "
                 "is copied and flushed, and the map %s lists every area",
                 missing, rescue->spec->source->name, places, rescue->spec->report->name);
}

static void start_over(struct rescue *rescue, struct report_update *update)
{
    const struct ranges *ranges = rescue->spec->ranges;

    for (const struct range *range = ranges->items; range < ranges->items + ranges->count; range++)
        areas_set(&rescue->map.areas, range->source, range->source + range->length, UNMARKED);
    rescue->next_stage = 0;
    update->progress = (struct leg_progress){0};
}

static void go_on(struct rescue *rescue, struct report_update *update)
{
    rescue->earlier = update->progress;
    while (rescue->next_stage < ARRAY_SIZE(stages)) {
        if (plan_sweep(rescue, &stages[rescue->next_stage++], &update->next))
            return;
    }

    uint64_t missing = rescue->spec->ranges->total - update->progress.position;
    update->state = missing ? LEG_FAILED : LEG_DONE;
    if (missing)
        describe_loss(rescue, missing, &update->error);
}

static int write_map(const struct rescue *rescue, bool finished, struct error *error)
{
    const struct copy_spec *spec = rescue->spec;
    char title[1024], shown[2 * sizeof(title)];

    if (rescue->map.areas.count > MAPFILE_MAX_AREAS)
        return error_set(error, EDQUOT, "the map %s would have more than %d areas",
                         spec->report->name, MAPFILE_MAX_AREAS);
    snprintf(title, sizeof(title), "Rescue of %.400s to %.400s", spec->source->name,
             spec->destinations[0]->name);

    char *text = mapfile_format(&rescue->map, text_escape(shown, sizeof(shown), title),
                                spec->source->size, finished);
    int result = report_file_write(spec->report, 0, text, error);
    free(text);
    return result;
}

static int rescue_begin(void *own, struct report_update *update)
{
    if (update->starts_over)
        start_over(own, update);
    go_on(own, update);
    return write_map(own, update->state != LEG_ACTIVE, &update->error);
}

/* A failure in a block that an area only shares with finished bytes takes nothing from those. */
static void mark_source(struct areas *areas, uint64_t start, uint64_t end, char mark)
{
    bool is_failure = mark != MAP_FINISHED && mark != UNMARKED;

    for (struct area area = {.end = start}; area.end < end;) {
        area = areas_at(areas, area.end, end);
        if (!is_failure || area.mark != MAP_FINISHED)
            areas_set(areas, area.start, area.end, mark);
    }
}

/* `area` is of positions in the sweep. */
static void mark(struct rescue *rescue, struct area area)
{
    for (struct range part; area.start < area.end; area.start += part.length) {
        part = ranges_part(&rescue->ranges, area.start, area.end);
        mark_source(&rescue->map.areas, part.source, part.source + part.length, area.mark);
    }
}

/* The leg's own account of how far it got is of the sweep, and not of the job. */
static void take_error(const struct rescue *rescue, struct report_update *update)
{
    const struct error *cause = &update->leg.error;
    const char *account = strrchr(cause->message, ';');

    update->state = LEG_FAILED;
    error_format(&update->error, cause->code,
                 "%.*s; %" PRIu64 " of %" PRIu64 " bytes are copied and flushed",
                 account ? (int)(account - cause->message) : ERROR_MESSAGE_SIZE, cause->message,
                 update->progress.position, rescue->spec->ranges->total);
}

static int rescue_save(void *own, struct report_update *update)
{
    struct rescue *rescue = own;
    uint64_t flushed = update->leg.flushed.position;

    /* The checkpoint goes back if verification fails, or a device's Copy proves faulty. */
    mark(rescue, (struct area){update->lowest, rescue->recorded, UNMARKED});
    for (struct area area = {.end = update->lowest}; area.end < flushed;) {
        area = areas_at(&update->notes, area.end, flushed);
        if (area.mark != MAP_UNTRIED)
            mark(rescue, (struct area){area.start, area.end, area.mark ? area.mark : MAP_FINISHED});
    }
    rescue->recorded = flushed;
    update->progress = count(rescue, &update->leg.flushed);
    if (update->starts_over)
        start_over(rescue, update);
    if (update->leg.state == LEG_DONE)
        go_on(rescue, update);
    if (update->leg.state == LEG_FAILED)
        take_error(rescue, update);
    return write_map(rescue, update->leg.state == LEG_DONE && !update->next.ranges, &update->error);
}

const struct report_writer rescue_writer = {rescue_create, rescue_load, rescue_begin, rescue_save,
                                            rescue_free};
