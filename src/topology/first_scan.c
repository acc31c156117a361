#include "first_scan.h"

#include "reachd/base/util.h"

struct first_scan {
    struct loop *loop;
    struct first_scan_spec spec; /* `ended` is NULL once the scan is over */
    size_t holds;
    double began_at, progress_at;
    ev_timer timeout;
    struct deferred review;
};

void first_scan_stop(struct first_scan *scan)
{
    scan->spec.ended = NULL;
    ev_timer_stop(loop_ev(scan->loop), &scan->timeout);
    loop_cancel_deferred(scan->loop, &scan->review);
}

static void end(struct first_scan *scan)
{
    struct first_scan_spec spec = scan->spec;

    first_scan_stop(scan);
    spec.ended(spec.context);
}

static void on_timeout(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct first_scan *scan = container_of(timer, struct first_scan, timeout);
    double deadline = MIN(scan->progress_at + scan->spec.silence_seconds,
                          scan->began_at + scan->spec.limit_seconds);

    (void)events;
    timer->repeat = deadline - monotonic_now();
    if (timer->repeat > 0)
        ev_timer_again(ev, timer);
    else
        end(scan);
}

static void review(struct deferred *deferred)
{
    struct first_scan *scan = container_of(deferred, struct first_scan, review);

    if (!scan->holds) {
        end(scan);
    } else if (!ev_is_active(&scan->timeout)) {
        /* No controller is asked before the loop's first turn, however late that comes. */
        scan->began_at = scan->progress_at = monotonic_now();
        ev_timer_again(loop_ev(scan->loop), &scan->timeout);
    }
}

struct first_scan *first_scan_start(struct loop *loop, const struct first_scan_spec *spec)
{
    struct first_scan *scan = xcalloc(1, sizeof(*scan));

    *scan = (struct first_scan){.loop = loop, .spec = *spec, .review.run = review};
    ev_timer_init(&scan->timeout, on_timeout, 0, spec->silence_seconds);
    loop_defer(loop, &scan->review);
    return scan;
}

void first_scan_note_progress(struct first_scan *scan)
{
    if (!scan->spec.ended)
        return;
    scan->progress_at = monotonic_now();
    loop_defer(scan->loop, &scan->review);
}

void first_scan_hold(struct first_scan *scan)
{
    scan->holds++;
    first_scan_note_progress(scan);
}

void first_scan_release(struct first_scan *scan)
{
    scan->holds--;
    first_scan_note_progress(scan);
}
