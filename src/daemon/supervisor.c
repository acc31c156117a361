#include "supervisor.h"

#include "reachd/base/text.h"

#include <errno.h>
#include <sys/socket.h>
#include <systemd/sd-daemon.h>

#define FEEDS_PER_TIMEOUT 3
#define STOP_EXTENSION_SECONDS 60

int supervisor_socket(int *out, struct error *error)
{
    int count = sd_listen_fds(true);

    *out = -1;
    if (count == 0)
        return 0;
    if (count != 1 || sd_is_socket(SD_LISTEN_FDS_START, AF_UNIX, SOCK_STREAM, 1) <= 0)
        return error_set(error, EINVAL,
                         "socket activation must pass one listening Unix stream socket");
    *out = SD_LISTEN_FDS_START;
    return 0;
}

static void feed_watchdog(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)timer, (void)events;
    sd_notify(false, "WATCHDOG=1");
}

void supervisor_start_watchdog(struct loop *loop, ev_timer *timer)
{
    uint64_t microseconds;

    if (sd_watchdog_enabled(false, &microseconds) <= 0)
        return;
    ev_timer_init(timer, feed_watchdog, 0, (double)microseconds / 1e6 / FEEDS_PER_TIMEOUT);
    ev_timer_start(loop_ev(loop), timer);
}

void supervisor_ready(const char *status)
{
    char line[ERROR_MESSAGE_SIZE];

    sd_notifyf(false, "READY=1\nSTATUS=%s", text_escape(line, sizeof(line), status));
}

void supervisor_reloading(void)
{
    sd_notifyf(false, "RELOADING=1\nMONOTONIC_USEC=%.0f", monotonic_now() * 1e6);
}

static void ask_for_time(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)ev, (void)timer, (void)events;
    sd_notifyf(false, "WATCHDOG=1\nEXTEND_TIMEOUT_USEC=%.0f", STOP_EXTENSION_SECONDS * 1e6);
}

void supervisor_stopping(struct loop *loop, ev_timer *timer)
{
    double interval = (double)STOP_EXTENSION_SECONDS / FEEDS_PER_TIMEOUT;

    if (ev_is_active(timer))
        interval = MIN(interval, timer->repeat);
    sd_notify(false, "STOPPING=1\nSTATUS=Checkpointing the jobs, and waiting for their writes");
    ev_timer_stop(loop_ev(loop), timer);
    ev_timer_init(timer, ask_for_time, 0, interval);
    ev_timer_start(loop_ev(loop), timer);
}
