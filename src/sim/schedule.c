#include "schedule.h"

#include "reachd/base/clock.h"

#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/timerfd.h>
#include <unistd.h>

/* Setting the timer also clears its expiry, so it is never read. */
static void arm(struct schedule *schedule)
{
    const struct alarm *first = TAILQ_FIRST(&schedule->alarms);
    struct itimerspec when = {0};

    if (first) {
        when.it_value.tv_sec = (time_t)first->due;
        when.it_value.tv_nsec = (long)((first->due - (double)when.it_value.tv_sec) * 1e9);
    }
    timerfd_settime(schedule->watcher.fd, TFD_TIMER_ABSTIME, &when, NULL);
}

static void on_expiry(struct ev_loop *loop, ev_io *watcher, int events)
{
    struct schedule *schedule = container_of(watcher, struct schedule, watcher);
    double now = monotonic_now();
    struct alarm *alarm;

    (void)loop, (void)events;
    while ((alarm = TAILQ_FIRST(&schedule->alarms)) && alarm->due <= now) {
        alarm_cancel(schedule, alarm);
        alarm->ring(alarm);
    }
    arm(schedule);
}

int schedule_open(struct schedule *schedule, struct ev_loop *loop, struct error *error)
{
    int fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);

    if (fd < 0)
        return error_set(error, errno, "cannot create a timer: %s", strerror(errno));
    prctl(PR_SET_TIMERSLACK, 1UL);
    TAILQ_INIT(&schedule->alarms);
    ev_io_init(&schedule->watcher, on_expiry, fd, EV_READ);
    ev_io_start(loop, &schedule->watcher);
    return 0;
}

void schedule_close(struct schedule *schedule, struct ev_loop *loop)
{
    if (!ev_is_active(&schedule->watcher))
        return;
    ev_io_stop(loop, &schedule->watcher);
    close(schedule->watcher.fd);
}

void alarm_set(struct schedule *schedule, struct alarm *alarm, double due)
{
    struct alarm *earlier;

    alarm_cancel(schedule, alarm);
    alarm->due = due;
    alarm->is_set = true;
    TAILQ_FOREACH_REVERSE(earlier, &schedule->alarms, alarm_list, entry) {
        if (earlier->due <= due) {
            TAILQ_INSERT_AFTER(&schedule->alarms, earlier, alarm, entry);
            return;
        }
    }
    TAILQ_INSERT_HEAD(&schedule->alarms, alarm, entry);
    arm(schedule);
}

void alarm_cancel(struct schedule *schedule, struct alarm *alarm)
{
    if (alarm->is_set)
        TAILQ_REMOVE(&schedule->alarms, alarm, entry);
    alarm->is_set = false;
}

double channel_pass(double *busy_until, uint64_t speed, uint64_t bytes, double start)
{
    if (!speed)
        return start;
    *busy_until = MAX(*busy_until, start) + (double)bytes / (double)speed;
    return *busy_until;
}
