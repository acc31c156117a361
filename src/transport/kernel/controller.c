#include "controller.h"

#include "reachd/base/log.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/*
 * Linux scans for namespaces some time after the event that starts it, adds and removes multipath
 * paths without an event, and may announce a device before /dev has it. So each sign of change is
 * followed by surveys at doubling intervals, until they reach the last delay.
 */
#define FIRST_DELAY 0.02
#define LAST_DELAY 5.0

/* The first scan of the daemon does not wait longer for one controller. */
#define FIRST_SURVEY_SECONDS 5.0

/* An ANA change leaves no trace but in sysfs. Looks are spaced so that their cost stays flat. */
#define ANA_SECONDS 0.5
#define ANA_SECONDS_PER_PATH 0.05

/* sysfs has no limits for the admin queue. This is the least that drivers set, behind an IOMMU. */
#define ADMIN_MAX_TRANSFER (128 * KIB)

enum controller_state {
    STATE_UNLISTED, /* the listener has not heard of it: it was never live, or does no I/O */
    STATE_ADDED,
    STATE_UP,
    STATE_DOWN,
    STATE_REMOVED,
};

struct kernel_controller {
    struct link link;
    struct kernel_host *host;
    struct sysfs_controller id;
    enum controller_state state;
    int state_fd;
    char subsystem[SYSFS_NAME_SIZE];
    char problem[ERROR_MESSAGE_SIZE];
    char *url;
    struct node *admin;
    struct attachments attachments;
    struct sysfs_ana ana;
    bool ana_unconfirmed; /* a command told of a change that may be over before sysfs is read */

    struct survey survey;
    struct work work;
    bool surveying, survey_again;
    bool incomplete; /* the last survey could not open every namespace */
    bool warned;     /* of that */
    ev_timer timer;
    double delay; /* until the next survey; doubles from the last sign of change */
};

static void start_survey(struct kernel_controller *controller, bool ana_only);

/* A link is added once, before anything else happens to it, and nothing follows its removal. */
static void set_state(struct kernel_controller *controller, enum controller_state state)
{
    assert(controller->state != STATE_REMOVED);
    assert(state == STATE_REMOVED ||
           (state == STATE_ADDED) == (controller->state == STATE_UNLISTED));
    controller->state = state;
}

static void send_event(struct kernel_controller *controller, enum link_event event, uint32_t notice)
{
    struct link_listener *listener = controller->host->listener;

    if (controller->state != STATE_UNLISTED)
        listener->event(listener, &controller->link, event, notice);
}

static void add_link(struct kernel_controller *controller)
{
    set_state(controller, STATE_ADDED);
    controller->host->listener->added(controller->host->listener, &controller->link);
}

static void set_timer(struct kernel_controller *controller, double seconds)
{
    controller->timer.repeat = seconds;
    ev_timer_again(loop_ev(controller->host->loop), &controller->timer);
}

static bool is_settled(const struct kernel_controller *controller)
{
    return controller->state == STATE_UP && controller->delay >= LAST_DELAY &&
           !controller->incomplete && controller->host->has_uevents;
}

/* A settled controller without ANA has no timer. */
static void plan_survey(struct kernel_controller *controller)
{
    if (controller->surveying)
        return;
    if (!is_settled(controller))
        set_timer(controller, controller->delay);
    else if (controller->ana.paths)
        set_timer(controller, ANA_SECONDS + ANA_SECONDS_PER_PATH * (double)controller->ana.paths);
    else
        set_timer(controller, 0);
}

static void go_up(struct kernel_controller *controller)
{
    set_state(controller, STATE_UP);
    controller->link.problem = NULL;
    send_event(controller, LINK_UP, 0);
}

static void go_down(struct kernel_controller *controller, const char *problem)
{
    if (controller->state == STATE_UNLISTED ||
        (controller->state == STATE_DOWN && strcmp(controller->problem, problem) == 0))
        return;
    (void)snprintf(controller->problem, sizeof(controller->problem), "%s", problem);
    controller->link.problem = controller->problem;
    set_state(controller, STATE_DOWN);
    controller->delay = FIRST_DELAY;
    plan_survey(controller);
    send_event(controller, LINK_DOWN, 0);
}

/* Takes the link down unless it is live. The open attribute is read from memory, with no lock. */
static bool check_live(struct kernel_controller *controller)
{
    char state[32], problem[96];
    ssize_t length = pread(controller->state_fd, state, sizeof(state) - 1, 0);

    if (length <= 0) {
        go_down(controller, "Linux has removed it");
        controller->host->list_again(controller->host);
        return false;
    }
    state[length] = '\0';
    state[strcspn(state, "\n")] = '\0';
    if (strcmp(state, "live") == 0)
        return true;
    (void)snprintf(problem, sizeof(problem), "Linux reports its state as \"%s\"", state);
    go_down(controller, problem);
    return false;
}

static void look_again(struct kernel_controller *controller)
{
    controller->delay = FIRST_DELAY;
    if (check_live(controller))
        start_survey(controller, false);
    else
        plan_survey(controller);
}

static void on_timer(struct ev_loop *ev, ev_timer *timer, int events)
{
    struct kernel_controller *controller = container_of(timer, struct kernel_controller, timer);
    bool ana_only = is_settled(controller);

    (void)events;
    ev_timer_stop(ev, timer);
    if (controller->surveying) {
        if (controller->state == STATE_ADDED)
            go_down(controller, "its entries in sysfs do not answer");
        return;
    }
    controller->delay = MIN(controller->delay * 2, LAST_DELAY);
    if (check_live(controller))
        start_survey(controller, ana_only);
    else
        plan_survey(controller);
}

static void destroy(struct kernel_controller *controller)
{
    struct kernel_host *host = controller->host;

    attachments_release(&controller->attachments);
    node_release(controller->admin);
    close(controller->state_fd);
    free(controller->url);
    free(controller);
    host->controller_count--;
    host->controller_freed(host);
}

static void take_admin(struct kernel_controller *controller)
{
    struct survey *survey = &controller->survey;

    if (!survey->wants_admin || !survey->does_io)
        return;
    controller->admin->fd = survey->admin_fd;
    controller->link.is_pcie = survey->is_pcie;
    memcpy(controller->subsystem, survey->subsystem, sizeof(controller->subsystem));
    if (controller->url)
        free(survey->url);
    else
        controller->link.address = controller->url = survey->url;
}

/* The listener hears of the change while the channels that it knew are still there. */
static void take_namespaces(struct kernel_controller *controller)
{
    struct survey *survey = &controller->survey;
    struct attachments before = controller->attachments;
    bool changed = survey_adopt(survey, &controller->host->nodes);

    if (!changed) {
        attachments_release(&survey->found);
        return;
    }
    controller->attachments = survey->found;
    if (controller->state == STATE_UP || controller->state == STATE_DOWN) {
        controller->delay = FIRST_DELAY;
        send_event(controller, LINK_NAMESPACES, 0);
    }
    attachments_release(&before);
}

static void note_unopened(struct kernel_controller *controller)
{
    const struct error *unopened = &controller->survey.unopened;
    bool lasting = unopened->code && controller->delay >= LAST_DELAY;

    if (lasting && !controller->warned)
        log_warning("%s: %s", controller->id.name, unopened->message);
    controller->incomplete = unopened->code != 0;
    controller->warned = lasting || (controller->warned && controller->incomplete);
}

static void decide_state(struct kernel_controller *controller)
{
    struct error error;

    if (controller->state == STATE_UNLISTED)
        add_link(controller);
    if (controller->state == STATE_UP || !check_live(controller))
        return;
    if (controller->host->obstacle) {
        go_down(controller, controller->host->obstacle);
    } else if (controller->admin->fd < 0) {
        error_format(&error, EIO, "cannot open /dev/%s: %s", controller->id.name,
                     strerror(-controller->admin->fd));
        go_down(controller, error.message);
    } else {
        go_up(controller);
    }
}

static void take_ana(struct kernel_controller *controller, bool was_up)
{
    bool changed = controller->survey.ana.digest != controller->ana.digest;

    controller->ana = controller->survey.ana;
    if ((changed || controller->ana_unconfirmed) && was_up && controller->state == STATE_UP)
        send_event(controller, LINK_NOTICE, HINT_NOTICE_ANA);
    controller->ana_unconfirmed &= controller->delay < LAST_DELAY;
    if (changed && controller->survey.ana_only)
        controller->survey_again = true;
}

static void on_surveyed(struct work *work)
{
    struct kernel_controller *controller = container_of(work, struct kernel_controller, work);
    const struct survey *survey = &controller->survey;
    bool was_up = controller->state == STATE_UP;

    if (!survey->ana_only) {
        take_admin(controller);
        take_namespaces(controller);
    }
    if (controller->state == STATE_REMOVED) {
        destroy(controller);
        return;
    }
    /* A discovery controller is left alone. */
    if (controller->state == STATE_UNLISTED && !survey->does_io) {
        controller->surveying = false;
        return;
    }
    if (!survey->ana_only) {
        note_unopened(controller);
        decide_state(controller);
    }
    take_ana(controller, was_up);
    controller->surveying = false;
    if (controller->survey_again)
        start_survey(controller, false);
    else
        plan_survey(controller);
}

static void run_survey(struct work *work)
{
    survey_run(&container_of(work, struct kernel_controller, work)->survey);
}

static void start_survey(struct kernel_controller *controller, bool ana_only)
{
    controller->survey_again = controller->surveying;
    if (controller->surveying)
        return;
    controller->surveying = true;
    controller->survey = (struct survey){.controller = &controller->id,
                                         .known = &controller->attachments,
                                         .ana_only = ana_only,
                                         .wants_admin = controller->admin->fd < 0};
    set_timer(controller, controller->state == STATE_ADDED ? FIRST_SURVEY_SECONDS : 0);
    loop_offload(controller->host->loop, &controller->work);
}

static void send_notice(struct kernel_controller *controller, uint32_t notice)
{
    if (controller->state == STATE_UP)
        send_event(controller, LINK_NOTICE, notice);
}

const struct sysfs_controller *kernel_controller_id(const struct kernel_controller *controller)
{
    return &controller->id;
}

void kernel_controller_hint(struct kernel_controller *controller, const struct hint *hint)
{
    if (hint->device[0] && strcmp(hint->device, controller->id.name) != 0 &&
        strcmp(hint->device, controller->subsystem) != 0)
        return;
    switch (hint->kind) {
    case HINT_NONE:
        break;
    case HINT_CONTROLLER:
    case HINT_TROUBLE:
        check_live(controller);
        break;
    case HINT_RESETTING:
        /* Linux says this before I/O flows again, so no Flush can overtake the news. */
        if (controller->state == STATE_UP)
            go_down(controller, "Linux is resetting it");
        break;
    case HINT_CONNECTED:
        look_again(controller);
        if (controller->state == STATE_UP)
            go_up(controller);
        break;
    case HINT_LOST:
    case HINT_NOTICE:
        if (hint->kind == HINT_LOST || hint->notice == HINT_NOTICE_NAMESPACES)
            look_again(controller);
        send_notice(controller, hint->notice);
        break;
    }
}

void kernel_controller_path_changed(struct kernel_controller *controller, const struct node *node,
                                    enum path_news news)
{
    if (controller->state != STATE_UP ||
        (node != controller->admin && !attachments_use(&controller->attachments, node)) ||
        !check_live(controller))
        return;
    /* A multipath node does not tell which controller it chose, and this one looks well. */
    if (news == PATH_LOST && node->kind == NODE_MULTIPATH)
        return;
    if (news == PATH_LOST || (news == PATH_ABSENT && node == controller->admin)) {
        go_down(controller, "Linux lost a command on the way to it");
        return;
    }
    controller->ana_unconfirmed |= news == PATH_ANA;
    look_again(controller);
    send_notice(controller, news == PATH_ANA ? HINT_NOTICE_ANA : HINT_NOTICE_NAMESPACES);
}

static int find_namespace(struct link *link, uint32_t nsid, struct link_namespace *out)
{
    struct kernel_controller *controller = container_of(link, struct kernel_controller, link);
    const struct attachment *attachment = attachments_find(&controller->attachments, nsid);

    if (!attachment)
        return -ENOENT;

    const struct sysfs_namespace *facts = &attachment->facts;

    *out = (struct link_namespace){
        .channel = &attachment->node->channel,
        .wwid = facts->wwid,
        .block_path = facts->block.path[0] ? facts->block.path : NULL,
        .generic_path = facts->generic.path,
        .block_device = facts->block.device,
        .generic_device = facts->generic.device,
        .avoid_write_zeroes = facts->avoid_write_zeroes,
    };
    return 0;
}

/* The start of a reset raises no event, so the state is read as well. */
static void drain_events(struct link *link)
{
    struct kernel_controller *controller = container_of(link, struct kernel_controller, link);

    if (controller->state == STATE_UP)
        check_live(controller);
    controller->host->drain_hints(controller->host);
}

static const struct link_ops link_ops = {.find_namespace = find_namespace,
                                         .drain_events = drain_events};

struct kernel_controller *kernel_controller_open(struct kernel_host *host,
                                                 const struct sysfs_controller *id, int state_fd,
                                                 bool add_now)
{
    struct kernel_controller *controller = xcalloc(1, sizeof(*controller));

    controller->host = host;
    controller->id = *id;
    controller->state_fd = state_fd;
    controller->admin = node_acquire(&host->nodes, NODE_ADMIN, 0, -ENOENT);
    controller->admin->channel.max_transfer = ADMIN_MAX_TRANSFER;
    controller->work = (struct work){.run = run_survey, .done = on_surveyed};
    controller->link = (struct link){.ops = &link_ops,
                                     .transport = "kernel",
                                     .name = controller->id.name,
                                     .notices = host->has_kmsg ? "kmsg" : NULL,
                                     .admin = &controller->admin->channel};
    ev_init(&controller->timer, on_timer);
    host->controller_count++;
    if (add_now)
        add_link(controller);
    look_again(controller);
    return controller;
}

void kernel_controller_remove(struct kernel_controller *controller)
{
    struct link_listener *listener = controller->host->listener;
    bool listed = controller->state != STATE_UNLISTED;

    set_state(controller, STATE_REMOVED);
    set_timer(controller, 0);
    if (listed)
        listener->event(listener, &controller->link, LINK_REMOVED, 0);
    if (!controller->surveying)
        destroy(controller);
}
