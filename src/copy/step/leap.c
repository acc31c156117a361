/* What the sweeps of a rescue do besides plain copying. */
#include "../report/report.h"
#include "step.h"

static bool leap_suits(const struct copy *copy, const struct leg *leg)
{
    (void)leg;
    return copy->report && report_leap_due(copy->report);
}

/* It moves no data, so it costs next to nothing of a rate. */
static uint64_t leap_start(const struct leg_group *group, struct offer offer)
{
    struct copy *copy = group->copy;
    struct leg *leg = group->legs[0];
    struct range span = step_next_span(copy, leg);

    (void)offer;
    if (!step_fits_leg(leg, UINT32_MAX))
        return 0;
    span.length = MIN(span.length, report_leap_due(copy->report));
    report_leapt(copy->report, leg_cursor(leg)->issued, span.length);
    leg_end_piece(leg_add_piece(leg, span.length, FEEDER_SOURCE));
    return 1;
}

const struct step_kind leap_step = {.suits = leap_suits, .start = leap_start};

static bool narrow_suits(const struct copy *copy, const struct leg *leg)
{
    (void)leg;
    return copy->report && report_sweep(copy->report)->through_host;
}

/* Linux's block layer merges reads that lie side by side, and then fails all of them for one. */
static uint64_t narrow_start(const struct leg_group *group, struct offer offer)
{
    if (!group->copy->spec.source->ns && group->copy->in_flight)
        return 0;
    return host_step.start(group, offer);
}

/* A failed Copy does not say which block it failed on, so later sweeps read through the host. */
const struct step_kind narrow_step = {.suits = narrow_suits, .start = narrow_start};
