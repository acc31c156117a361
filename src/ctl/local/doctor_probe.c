/* Looks at Linux's controllers without a daemon, through the daemon's own transport. */
#include "doctor.h"

#include "reachd/base/log.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/identify.h"
#include "reachd/nvme/status.h"
#include "reachd/topology/profiles.h"

#include <errno.h>
#include <nvme/types.h>
#include <stdlib.h>

#define PATIENCE_SECONDS 10.0
#define BEHAVIOR_SIZE 512
#define BEHAVIOR_FORMATS_AT 4
#define CROSS_FORMATS 0x0cU

struct probe {
    struct link_listener listener;
    struct loop *loop;
    json_object *controllers;
    struct profiles *profiles; /* the built-in ones */
    size_t unfinished;         /* examinations, and the scan */
    bool closed;
    LIST_HEAD(, examination) examinations;
};

struct examination {
    struct probe *probe;
    struct link *link; /* until it is finished */
    json_object *controller;
    struct controller_info info;
    bool started, finished;
    struct request request;
    uint8_t data[IDENTIFY_SIZE];
    LIST_ENTRY(examination) entry;
};

static void count_finished(struct probe *probe)
{
    if (--probe->unfinished == 0)
        ev_break(loop_ev(probe->loop), EVBREAK_ALL);
}

static void finish(struct examination *examination, const char *problem)
{
    if (examination->finished)
        return;
    examination->finished = true;
    put_flag(examination->controller, "ready", !problem);
    put_text(examination->controller, "problem", problem);
    count_finished(examination->probe);
}

static void ask(struct examination *examination, struct nvme_command command, uint32_t length,
                void (*done)(struct request *request))
{
    if (examination->finished)
        return;
    examination->request = (struct request){
        .command = command, .data = examination->data, .data_length = length, .done = done};
    examination->link->admin->submit(examination->link->admin, &examination->request);
}

static void on_behavior_written(struct request *request)
{
    struct examination *examination = container_of(request, struct examination, request);
    struct error problem;

    if (request->status == -EACCES)
        error_format(&problem, EACCES, "Linux does not let programs set feature 16h");
    else
        error_format(&problem, EIO, "feature 16h failed: %s",
                     status_describe(request->status).text);
    if (request->status) {
        put_text(examination->controller, "format_problem", problem.message);
        put_formats(examination->controller, "formats_usable",
                    examination->info.copy_formats & ~CROSS_FORMATS);
    }
    finish(examination, NULL);
}

/* Writing back what was read shows whether the feature may be set, and leaves it as it is. */
static void on_behavior_read(struct request *request)
{
    struct examination *examination = container_of(request, struct examination, request);
    unsigned enabled = load_le16(examination->data + BEHAVIOR_FORMATS_AT);

    if (request->status || !(examination->info.copy_formats & CROSS_FORMATS & ~enabled))
        on_behavior_written(request);
    else
        ask(examination, command_set_feature(NVME_FEAT_FID_HOST_BEHAVIOR, 0), BEHAVIOR_SIZE,
            on_behavior_written);
}

static void describe(json_object *controller, const struct controller_info *info)
{
    put_text(controller, "nqn", info->nqn);
    put_text(controller, "model", info->model);
    put_text(controller, "serial", info->serial);
    put_flag(controller, "copy", info->has_copy);
    put_flag(controller, "all_copies_fast", info->all_copies_fast);
    put_flag(controller, "reachability", info->reports_reachability);
    put_formats(controller, "formats_offered", info->copy_formats);
    put_formats(controller, "formats_usable", info->copy_formats);
    if (info->reports_reachability && !(info->notices & NOTIFY_ASSOCIATIONS))
        put_text(controller, "notice_problem", "the controller has no reachability notices");
}

static void on_identified(struct request *request)
{
    struct examination *examination = container_of(request, struct examination, request);
    struct error problem;

    if (request->status) {
        error_format(&problem, EIO, "Identify failed: %s", status_describe(request->status).text);
        finish(examination, problem.message);
        return;
    }
    identify_parse_controller(examination->data, &examination->info);

    const struct profile *profile = profiles_find(examination->probe->profiles, &examination->info);
    profile_correct_controller(profile, &examination->info);
    put_text(examination->controller, "profile", profile ? profile->name : NULL);
    describe(examination->controller, &examination->info);
    if (examination->info.has_copy && !examination->info.formats_always_enabled &&
        (examination->info.copy_formats & CROSS_FORMATS))
        ask(examination, command_get_feature(NVME_FEAT_FID_HOST_BEHAVIOR), BEHAVIOR_SIZE,
            on_behavior_read);
    else
        finish(examination, NULL);
}

static void on_added(struct link_listener *listener, struct link *link)
{
    struct probe *probe = container_of(listener, struct probe, listener);

    if (!probe->unfinished || doctor_find_controller(probe->controllers, link->name))
        return;

    struct examination *examination = xcalloc(1, sizeof(*examination));

    examination->probe = probe;
    examination->link = link;
    examination->controller = object_with("name", text_value(link->name));
    put_text(examination->controller, "transport", link->transport);
    put_flag(examination->controller, "probed", true);
    put_text(examination->controller, "updates", link->notices);
    if (!link->notices)
        put_text(examination->controller, "notice_problem", "/dev/kmsg cannot be read");
    json_object_array_add(probe->controllers, examination->controller);
    LIST_INSERT_HEAD(&probe->examinations, examination, entry);
    link->owner = examination;
    probe->unfinished++;
}

static void on_event(struct link_listener *listener, struct link *link, enum link_event event,
                     uint32_t notice)
{
    struct examination *examination = link->owner;

    (void)listener, (void)notice;
    if (!examination)
        return;
    if (event == LINK_UP && !examination->started) {
        examination->started = true;
        put_text(examination->controller, "address", link->address);
        ask(examination, command_identify(NVME_IDENTIFY_CNS_CTRL, 0), IDENTIFY_SIZE, on_identified);
    } else if (event == LINK_DOWN) {
        finish(examination, link->problem);
    } else if (event == LINK_REMOVED) {
        finish(examination, "Linux has removed it");
    }
}

static void on_scanned(struct link_listener *listener)
{
    count_finished(container_of(listener, struct probe, listener));
}

static void on_impatient(struct ev_loop *ev, ev_timer *timer, int events)
{
    (void)timer, (void)events;
    ev_break(ev, EVBREAK_ALL);
}

static void on_closed(void *context)
{
    struct probe *probe = context;

    probe->closed = true;
    ev_break(loop_ev(probe->loop), EVBREAK_ALL);
}

static void run_for(struct probe *probe, double seconds)
{
    struct ev_loop *ev = loop_ev(probe->loop);
    ev_timer timer;

    ev_timer_init(&timer, on_impatient, seconds, 0);
    ev_timer_start(ev, &timer);
    ev_run(ev, 0);
    ev_timer_stop(ev, &timer);
}

static void free_probe(struct probe *probe)
{
    for (struct examination *examination = LIST_FIRST(&probe->examinations), *next; examination;
         examination = next) {
        next = LIST_NEXT(examination, entry);
        free(examination);
    }
    profiles_free(probe->profiles);
    loop_close(probe->loop);
    free(probe);
}

int doctor_probe(json_object *controllers, struct error *error)
{
    struct loop *loop;
    struct transport *transport;
    struct examination *examination;
    int result = loop_open(&loop, error);

    if (result < 0)
        return result;

    struct probe *probe = xcalloc(1, sizeof(*probe));

    *probe = (struct probe){.listener = {on_added, on_event, on_scanned},
                            .loop = loop,
                            .controllers = controllers,
                            .unfinished = 1};
    result = profiles_load(NULL, &probe->profiles, error);
    if (result < 0) {
        free_probe(probe);
        return result;
    }
    /* What the transport would log has its own line in the report. */
    log_init("reachctl", LOG_ERR);
    transport = kernel_transport_open(loop, &probe->listener);
    run_for(probe, PATIENCE_SECONDS);

    bool hung = probe->unfinished != 0;

    LIST_FOREACH(examination, &probe->examinations, entry)
        finish(examination, "it does not answer");
    /* A command cannot be taken back, so its buffer stays until the program ends. */
    if (hung)
        return 0;
    transport->close(transport, on_closed, probe);
    while (!probe->closed)
        ev_run(loop_ev(loop), 0);
    free_probe(probe);
    return 0;
}
