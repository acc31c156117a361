#include "check.h"

#include "distrust.h"
#include "reachd/base/digest.h"
#include "sampler.h"

#include <stdlib.h>

/* A light sample takes three reads for this many times its size: 0.15% of the bytes at most. */
#define SAMPLE_INTERVAL 2048
/* The host pays for a read as for a Copy of any size, so large commands count for less. */
#define LARGE_COMMAND_BYTES (256 * KIB)
#define LARGE_COMMAND_DISCOUNT 64
#define COMPARED_COMMAND_BYTES (2 * MIB)
#define COMPARED_WARNING_BYTES (64 * MIB)

/* Where a sample that tells something is looked for, in eighths of the range. */
static const unsigned sample_places[] = {8, 0, 4, 2, 6};

enum check_kind {
    CHECK_LIGHT,    /* one sample */
    CHECK_THOROUGH, /* a sample of every range */
    CHECK_REPEAT,   /* the sample that mismatched, around the same command sent again */
};

struct sample {
    struct range span;
    uint64_t source_digest; /* before the Copy */
    bool usable;            /* the source was read and, if thorough, the destination differed */
};

struct check {
    struct piece *piece;
    struct step *step;
    struct sampler sampler;
    enum check_kind kind;
    bool proves;              /* the shape, if the samples match */
    bool compares;            /* all the ranges, not only those without a usable sample */
    bool seen_stable;         /* CHECK_REPEAT: the source read the same around the first mismatch */
    uint64_t mismatch_offset; /* CHECK_REPEAT: in the destination */

    size_t index, place; /* the current sample, and its entry of sample_places */
    uint64_t compared;   /* of the current range */
    struct verdicts_waiter waiter;
    size_t count;
    struct sample samples[COPY_MAX_SOURCES + 1]; /* range by range, then one of any range */
};

static void look_before(struct check *check);
static void look_after(struct check *check);

static void finish(struct check *check, const struct io *failed)
{
    step_end_piece(check->piece, failed);
    free(check); /* only now, since `failed` may be its own */
}

/* Ends the piece so that it does not count, and is no failure of the leg either. */
static void discard_piece(struct piece *piece)
{
    struct io unsent = {.kind = IO_READ, .end = leg_destination(piece->leg), .status = IO_NOT_SENT};

    step_end_piece(piece, &unsent);
}

static void discard(struct check *check)
{
    struct piece *piece = check->piece;

    free(check);
    discard_piece(piece);
}

/* Ends a piece of which not every byte was compared. */
static void believe(struct piece *piece)
{
    if (distrust_rely(piece))
        step_end_piece(piece, NULL);
    else
        discard_piece(piece);
}

static void finish_believing(struct check *check)
{
    struct piece *piece = check->piece;

    free(check);
    believe(piece);
}

/* Adds a sample at this offset of the destination, if the command writes there. */
static void add_sample_at(struct check *check, uint64_t offset)
{
    const struct offload *offload = check->step->offload;

    for (size_t i = 0; i < offload->count; i++) {
        struct range range = offload->ranges[i];

        if (offset - range.destination < range.length)
            check->samples[check->count++] = (struct sample){
                sampler_place(&check->sampler, range, offset - range.destination), 0, false};
    }
}

static bool samples_a_range(const struct check *check)
{
    return check->kind == CHECK_THOROUGH && check->index < check->step->offload->count;
}

static void copied(struct io *io)
{
    struct piece *piece = container_of(io, struct piece, io);
    struct check *check = piece->step->check;

    timing_stop(&piece->share, monotonic_now());
    piece->made.bytes_device = piece->length;
    if (io->status != 0) {
        free(check);
        step_end_piece(piece, io);
    } else if (check) {
        check->index = 0;
        look_after(check);
    } else {
        believe(piece);
    }
}

static void send_copy(struct piece *piece)
{
    timing_start(&piece->share, monotonic_now());
    step_submit(piece->step, &piece->io,
                &(struct io){.kind = IO_OFFLOAD,
                             .end = leg_destination(piece->leg),
                             .offset = piece->step->span.destination,
                             .length = piece->length,
                             .offload = piece->step->offload,
                             .done = copied});
}

static void count_compared(const struct check *check)
{
    const struct step *step = check->step;
    struct copier *copier = step->shape->copier;

    copier->compared_bytes = check->compares ? copier->compared_bytes + check->piece->length : 0;
    if (MIN(copier->compared_bytes, step->reliance.from) >= COMPARED_WARNING_BYTES)
        warning_raise(
            step->copy->spec.warnings, "copy-unproven",
            "%s already matches the source in every sample, so the device's Copy cannot "
            "be proven; until they differ, all that it copies is read back, which is slow",
            leg_destination(check->piece->leg)->name);
}

/* A device that copies only some of its ranges is caught by the last one and any other. */
static void weigh_samples(struct check *check)
{
    size_t ranges = check->step->offload->count, usable = 0;

    for (size_t i = 0; i < ranges; i++)
        usable += check->samples[i].usable;
    check->proves = check->samples[ranges - 1].usable && usable >= MIN(ranges, 2);
    check->compares |= !check->proves && check->step->shape->state != SHAPE_PROVEN;
    count_compared(check);
}

/*
 * Errors are left for the Copy to report. A destination that cannot be read, for instance because
 * it was never written, differs from the source.
 */
static void read_before(struct sampler *sampler)
{
    struct check *check = container_of(sampler, struct check, sampler);
    struct sample *sample = &check->samples[check->index];
    int status = sampler->io.status;
    bool differs = status > 0 || (status == 0 && samples_a_range(check) &&
                                  sampler_same_bytes(sampler) < sampler->span.length);

    sample->usable = sampler->has_source && (!samples_a_range(check) || differs);
    if (sample->usable) {
        uint64_t digest = sampler_source_digest(sampler);

        check->seen_stable &= digest == sample->source_digest;
        sample->source_digest = digest;
    }
    sample->span = sampler->span;
    if (sample->usable || status != 0 || !samples_a_range(check) ||
        sampler->span.length == check->step->offload->ranges[check->index].length ||
        ++check->place == ARRAY_SIZE(sample_places)) {
        check->index++;
        check->place = 0;
    }
    look_before(check);
}

static void look_before(struct check *check)
{
    if (check->index == check->count) {
        if (check->kind == CHECK_THOROUGH)
            weigh_samples(check);
        send_copy(check->piece);
    } else if (samples_a_range(check)) {
        struct range range = check->step->offload->ranges[check->index];
        uint64_t into = range.length / 8 * sample_places[check->place];

        sampler_read(&check->sampler, sampler_place(&check->sampler, range, into), true,
                     read_before);
    } else {
        sampler_read(&check->sampler, check->samples[check->index].span, false, read_before);
    }
}

static void verdict_saved(struct verdicts_waiter *waiter, const struct error *error)
{
    (void)error; /* it has been logged, and the job goes on all the same */
    discard(container_of(waiter, struct check, waiter));
}

/* The source changed, so the sample says nothing of the device. */
static void blame_source(struct check *check)
{
    bool proven = check->step->shape->state == SHAPE_PROVEN;

    distrust_source(check->piece->leg, check->step->copy, !proven);
    if (proven && !check->compares)
        finish_believing(check);
    else
        discard(check);
}

static void blame_device(struct check *check, enum shape_state state)
{
    distrust_shape(check->piece, state, check->mismatch_offset, &check->waiter);
}

static void judge_repeat(struct check *check, bool matches)
{
    bool may_change = check->step->copy->spec.source_may_change;

    if (!matches)
        blame_device(check, may_change ? SHAPE_DOUBTED : SHAPE_FAULTY);
    else if (may_change)
        blame_source(check);
    else
        blame_device(check, check->seen_stable ? SHAPE_SUSPENDED : SHAPE_DOUBTED);
}

/* `sample` is NULL if the mismatch was found in comparing a whole range. */
static void repeat(struct check *check, const struct sample *sample, uint64_t offset)
{
    check->kind = CHECK_REPEAT;
    check->seen_stable = sample != NULL;
    check->mismatch_offset = offset;
    check->index = check->count = 0;
    if (sample)
        check->samples[check->count++] = *sample;
    else
        add_sample_at(check, offset);
    look_before(check);
}

static bool compares_whole_range(const struct check *check)
{
    return samples_a_range(check) &&
           (check->compares ||
            (!check->samples[check->index].usable && check->step->shape->state != SHAPE_PROVEN));
}

static void range_read_after(struct sampler *sampler)
{
    struct check *check = container_of(sampler, struct check, sampler);
    uint64_t same = sampler->io.status == 0 ? sampler_same_bytes(sampler) : 0;

    if (sampler->io.status != 0) {
        finish(check, &sampler->io);
    } else if (same < sampler->span.length) {
        repeat(check, NULL, sampler->span.destination + same);
    } else {
        check->compared += sampler->span.length;
        look_after(check);
    }
}

static void sample_read_after(struct sampler *sampler)
{
    struct check *check = container_of(sampler, struct check, sampler);
    const struct sample *sample = &check->samples[check->index];

    if (sampler->io.status != 0) {
        finish(check, &sampler->io);
        return;
    }

    uint64_t same = sampler_same_bytes(sampler);
    bool source_changed = sampler_source_digest(sampler) != sample->source_digest;
    bool matches = same == sampler->span.length ||
                   (source_changed && sampler_destination_digest(sampler) == sample->source_digest);

    if (source_changed && (!matches || check->kind == CHECK_REPEAT)) {
        blame_source(check);
    } else if (check->kind == CHECK_REPEAT) {
        judge_repeat(check, matches);
    } else if (!matches) {
        repeat(check, sample, sampler->span.destination + same);
    } else {
        check->index++;
        check->compared = 0;
        look_after(check);
    }
}

static void compare_next_stretch(struct check *check)
{
    struct range range = check->step->offload->ranges[check->index];
    struct range span = sampler_stretch(&check->sampler, range, check->compared);

    if (span.length == 0 || check->step->copy->state != COPY_RUNNING)
        discard(check);
    else
        sampler_read(&check->sampler, span, true, range_read_after);
}

static void conclude(struct check *check)
{
    struct shape *shape = check->step->shape;

    if (check->kind == CHECK_REPEAT) { /* the source could not be read again */
        blame_device(check, SHAPE_DOUBTED);
        return;
    }
    if (check->proves && shape->state == SHAPE_UNPROVEN &&
        shape->mismatches == check->step->reliance.mismatches)
        shape->state = SHAPE_PROVEN;
    if (check->compares)
        finish(check, NULL);
    else
        finish_believing(check);
}

static void look_after(struct check *check)
{
    for (; check->index < check->count; check->index++, check->compared = 0) {
        if (compares_whole_range(check)) {
            if (check->compared == check->step->offload->ranges[check->index].length)
                continue;
            compare_next_stretch(check);
            return;
        }
        if (check->samples[check->index].usable) {
            sampler_read(&check->sampler, check->samples[check->index].span, true,
                         sample_read_after);
            return;
        }
    }
    conclude(check);
}

static bool needs_thorough_check(const struct leg *leg, const struct shape *shape)
{
    const struct leg_status *status = leg_cursor(leg)->status;

    return shape->state != SHAPE_PROVEN || status->suspicion.pending ||
           (status->trust.count == TRUST_MAX_SHAPES && !trust_holds(&status->trust, shape->id));
}

bool check_admits(struct copy *copy, const struct leg *leg, const struct gate *gate)
{
    const struct route *route = leg_route(leg);

    for (int several = 0; route->copier && several <= (route->limits.ranges > 1); several++) {
        const struct shape *shape = copier_shape(route->copier, route->copy_format, several);

        if (!shape_is_usable(shape)) {
            copy->needs_plan = true;
            copy_advance_soon(copy);
            return false;
        }
        if (needs_thorough_check(leg, shape) && !step_may_take_buffer(copy, gate))
            return false;
    }
    return true;
}

uint64_t check_command_bytes(const struct route *route)
{
    return route->copier && route->copier->compared_bytes ? COMPARED_COMMAND_BYTES : UINT64_MAX;
}

static struct check *begin_check(struct piece *piece, enum check_kind kind)
{
    struct step *step = piece->step;
    struct check *check = step->check = xcalloc(1, sizeof(*check));

    check->piece = piece;
    check->step = check->sampler.step = step;
    check->kind = kind;
    check->waiter.saved = verdict_saved;
    step->slice = pool_take(&step->copy->engine->pool, &step->copy->open_buffer, BUFFER_SIZE);
    step->shape->unsampled = 0;
    return check;
}

static void check_thoroughly(struct piece *piece)
{
    const struct leg_status *status = leg_cursor(piece->leg)->status;
    struct check *check = begin_check(piece, CHECK_THOROUGH);

    check->step->search = NULL; /* its duration says nothing about the depth */
    check->count = check->step->offload->count;
    check->compares = status->trust.count == TRUST_MAX_SHAPES &&
                      !trust_holds(&status->trust, check->step->shape->id);
    if (status->suspicion.pending)
        add_sample_at(check, status->suspicion.offset);
    look_before(check);
}

/* The place differs from one sample to the next, so that a fault cannot hide in a pattern. */
static void check_lightly(struct piece *piece)
{
    struct check *check = begin_check(piece, CHECK_LIGHT);
    uint64_t random = digest_number(piece->step->copy->engine->totals.bytes_sampled,
                                    piece->step->span.destination);

    add_sample_at(check, piece->step->span.destination + digest_number(random, 0) % piece->length);
    look_before(check);
}

void check_and_offload(struct piece *piece, const struct gate *gate)
{
    struct step *step = piece->step;
    const struct route *route = leg_route(piece->leg);

    if (!route->copier) {
        send_copy(piece);
        return;
    }
    step->shape = copier_shape(route->copier, route->copy_format, step->offload->count > 1);
    step->reliance = (struct reliance){step->shape->id, step->shape->mismatches,
                                       leg_cursor(piece->leg)->issued - piece->length};
    step->shape->unsampled +=
        MAX(MIN(piece->length, LARGE_COMMAND_BYTES), piece->length / LARGE_COMMAND_DISCOUNT);
    if (route->feeder != FEEDER_SOURCE)
        distrust_inherit(piece, step->copy->legs[route->feeder]);

    if (needs_thorough_check(piece->leg, step->shape)) {
        check_thoroughly(piece);
        return;
    }
    route->copier->compared_bytes = 0;
    if (step->shape->unsampled / SAMPLE_INTERVAL >= sample_bytes(step->copy) &&
        step_may_take_buffer(step->copy, gate))
        check_lightly(piece);
    else
        send_copy(piece);
}
