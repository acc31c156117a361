#include "distrust.h"

#include "reachd/base/log.h"
#include "suspicion.h"

static struct leg_status *status_of(const struct leg *leg)
{
    return leg_cursor(leg)->status;
}

bool distrust_rely(struct piece *piece)
{
    const struct step *step = piece->step;

    return !step->shape || (step->shape->mismatches == step->reliance.mismatches &&
                            trust_add(&status_of(piece->leg)->trust, step->reliance));
}

void distrust_inherit(struct piece *piece, const struct leg *relay)
{
    const struct trust *inherited = &status_of(relay)->trust;
    struct leg_status *status = status_of(piece->leg);
    uint64_t position = piece->step->reliance.from;

    for (size_t i = 0; i < inherited->count; i++) {
        struct reliance reliance = inherited->shapes[i];

        if (reliance.from >= position + piece->length)
            continue;
        reliance.from = position;
        if (trust_add(&status->trust, reliance))
            continue;
        status->distrusts_relays = true;
        piece->step->copy->needs_plan = true;
        leg_send_back(piece->leg, position);
    }
}

static void record(struct copy *copy, struct shape *shape, enum shape_state state)
{
    enum shape_state before = shape->state;

    verdicts_record(&copy->engine->verdicts, shape, state, copy);
    if (shape->state != before)
        log_warning("%s, firmware %s: %s", shape->copier->nqn, shape->copier->firmware,
                    shape_verdict(shape).text);
    engine_plan_again(copy->engine);
}

void distrust_shape(struct piece *piece, enum shape_state state, uint64_t offset,
                    struct verdicts_waiter *waiter)
{
    struct step *step = piece->step;
    struct leg_status *status = status_of(piece->leg);

    /* So that the review treats this leg like the others that relied on the shape. */
    trust_add(&status->trust, step->reliance);
    suspicion_note(status, offset);
    status->suspicion.pending = false;
    record(step->copy, step->shape, state);
    verdicts_save(&step->copy->engine->verdicts, waiter);
}

void distrust_source(const struct leg *leg, struct copy *copy, bool spoilt)
{
    warning_raise(copy->spec.warnings, "source-changing",
                  "%s changed while it was being copied, so the copy mixes its old and new "
                  "contents; stop what writes to it, or copy from a snapshot",
                  copy->spec.source->name);
    if (spoilt && ++status_of(leg)->source_changes >= MAX_SOURCE_CHANGES)
        copy->needs_plan = true;
}

/*
 * The repeated Copy was right, so either the device failed once or the source has changed. Only
 * where the caller has said that it may change is the source taken to be the cause.
 */
static void end_suspicion(struct copy *copy, struct leg *leg)
{
    struct leg_status *status = status_of(leg);
    struct verdicts *verdicts = &copy->engine->verdicts;

    status->suspicion.pending = false;
    if (copy->spec.source_may_change) {
        status->source_changes = MAX_SOURCE_CHANGES;
        distrust_source(leg, copy, true);
        if (status->trust.count)
            leg_send_back(leg, trust_earliest(&status->trust));
        return;
    }
    for (size_t i = 0; i < status->trust.count; i++) {
        struct shape *shape = verdicts_find(verdicts, status->trust.shapes[i].shape_id);

        if (shape)
            record(copy, shape, SHAPE_DOUBTED);
    }
    verdicts_save(verdicts, NULL);
}

void distrust_announce(struct copy *copy, const struct leg *leg, const struct shape *shape)
{
    struct leg_status *status = status_of(leg);

    if (status->mismatched == shape)
        return;
    status->mismatched = shape;
    copy->needs_plan = true;
    warning_raise(copy->spec.warnings, "copy-mismatch",
                  "%s; what it copied to %s does not count, and is to be copied another way",
                  shape_verdict(shape).text, leg_destination(leg)->name);
}

void distrust_review(struct copy *copy, struct leg *leg)
{
    struct leg_status *status = status_of(leg);

    if (status->state == LEG_FAILED || (copy->state != COPY_RUNNING && leg_has_ended(leg)))
        return;
    if (status->suspicion.pending && leg_readable(leg) > status->suspicion.position)
        end_suspicion(copy, leg);

    const struct reliance *broken = trust_broken(&status->trust, &copy->engine->verdicts);
    if (!broken)
        return;

    const struct shape *shape = verdicts_find(&copy->engine->verdicts, broken->shape_id);
    distrust_announce(copy, leg, shape);
    leg_reopen(leg, shape_verdict(shape).text);
    leg_send_back(leg, broken->from);
}
