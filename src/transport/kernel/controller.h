/* One controller that Linux drives, as a link. */
#pragma once

#include "survey.h"

#include "reachd/transport/hints.h"

/* What the controllers of a transport share. */
struct kernel_host {
    struct loop *loop;
    struct link_listener *listener;
    struct nodes nodes;
    const char *obstacle; /* why no controller can be used, or NULL */
    bool has_kmsg, has_uevents;
    size_t controller_count; /* includes those that were removed during a survey */

    void (*drain_hints)(struct kernel_host *host);
    void (*list_again)(struct kernel_host *host);
    void (*controller_freed)(struct kernel_host *host);
};

struct kernel_controller;

/*
 * Takes over `state_fd`, the controller's `state` in sysfs. Unless `add_now`, the listener hears of
 * it only once it is live, so that failed attempts to connect go unnoticed.
 */
struct kernel_controller *kernel_controller_open(struct kernel_host *host,
                                                 const struct sysfs_controller *id, int state_fd,
                                                 bool add_now);
/* Sends LINK_REMOVED, and frees it, at once or after the survey that is under way. */
void kernel_controller_remove(struct kernel_controller *controller);

const struct sysfs_controller *kernel_controller_id(const struct kernel_controller *controller);

/* Acts on a hint that names it, its subsystem or no device. Like the next, this never frees it. */
void kernel_controller_hint(struct kernel_controller *controller, const struct hint *hint);
/* Acts on what a command on `node` has found, if that is one of its nodes. */
void kernel_controller_path_changed(struct kernel_controller *controller, const struct node *node,
                                    enum path_news news);
