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

enum controller_phase {
    PHASE_UNLISTED, /* the listener has not heard of it: it was never live, or does no I/O */
    PHASE_ADDED,
    PHASE_UP,
    PHASE_DOWN,
    PHASE_REMOVED,
};

struct kernel_controller {
    struct link link;
    struct kernel_host *host;
    struct sysfs_controller id;
    enum controller_phase phase;
    int state_fd;
    char subsystem[SYSFS_NAME_SIZE];
    char problem[ERROR_MESSAGE_SIZE];
    char *url;
    struct node *admin;
    struct attachments attachments;
    struct sysfs_ana ana;
    bool ana_in_doubt; /* a command told of a change that sysfs may never be seen to show */

    struct survey survey;
    struct work work;
    bool surveying, survey_again;
    bool incomplete; /* the last survey could not open every namespace */
    bool warned;     /* of that */
    ev_timer timer;
    double delay; /* until the next survey; doubles from the last sign of change */
    TAILQ_ENTRY(kernel_controller) entry;
};

/*
 * Takes over `state_fd`, the controller's `state` in sysfs. Unless `add_now`, the listener hears of
 * it only once it is live, so that failed attempts to connect go unnoticed.
 */
struct kernel_controller *kernel_controller_open(struct kernel_host *host,
                                                 const struct sysfs_controller *id, int state_fd,
                                                 bool add_now);
/* Sends LINK_REMOVED, and frees it, at once or after the survey that is under way. */
void kernel_controller_remove(struct kernel_controller *controller);

/* None of these frees a controller. */
void kernel_controller_hint(struct kernel_controller *controller, const struct hint *hint);
/* Does nothing if `node` is not one of its own. */
void kernel_controller_path_changed(struct kernel_controller *controller, const struct node *node,
                                    enum path_news news);
