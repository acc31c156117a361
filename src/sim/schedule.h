/* Modelled time. One timerfd serves all alarms, because libev's timers round to milliseconds. */
#pragma once

#include "reachd/base/error.h"

#include <ev.h>
#include <stdbool.h>
#include <sys/queue.h>

struct alarm {
    void (*ring)(struct alarm *alarm);
    double due; /* on the monotonic clock */
    bool is_set;
    TAILQ_ENTRY(alarm) entry;
};

struct schedule {
    ev_io watcher;
    TAILQ_HEAD(alarm_list, alarm) alarms; /* the earliest first */
};

int schedule_open(struct schedule *schedule, struct ev_loop *loop, struct error *error);
void schedule_close(struct schedule *schedule, struct ev_loop *loop);
void alarm_set(struct schedule *schedule, struct alarm *alarm, double due);
void alarm_cancel(struct schedule *schedule, struct alarm *alarm);

/*
 * Something that passes `speed` bytes a second, in turn, and is busy until *busy_until. Returns
 * when `bytes` that are offered at `start` have passed. A speed of 0 is no limit.
 */
double channel_pass(double *busy_until, uint64_t speed, uint64_t bytes, double start);
