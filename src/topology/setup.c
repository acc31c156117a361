/* The steps that identify a controller and enable the features that every reset turns off. */
#include "admin_call.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/status.h"
#include "refresh.h"

#include <errno.h>
#include <libnvme.h>

#define VERSION_1_4 0x10400
#define LOG_DIRECTORY_SIZE 1024
#define LOG_TAKES_INDEX 2

#define HOST_BEHAVIOR_SIZE 512
#define LBAFEE_OFFSET 2
#define CDFE_OFFSET 4
#define CROSS_NAMESPACE_FORMATS 0xcU

static void on_log_directory(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;

    for (size_t i = 0; i < ARRAY_SIZE(tracker->indexed_logs); i++)
        tracker->indexed_logs[i] =
            !reply->status && (reply->data[(LOG_GROUPS + i) * sizeof(uint32_t)] & LOG_TAKES_INDEX);
    refresh_step_done(tracker, reply->status == -ENOTCONN ? -ENOTCONN : 0);
}

static void read_log_directory(struct tracker *tracker)
{
    const struct log_request request = {.id = LOG_SUPPORTED_PAGES, .length = LOG_DIRECTORY_SIZE};

    if (tracker->info.reports_reachability)
        admin_step_call(tracker, command_get_log(&request), request.length, on_log_directory);
    else
        refresh_step_done(tracker, 0);
}

static void on_nvm_controller(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;

    if (!reply->status)
        identify_parse_nvm_controller(reply->data, &tracker->info);
    if (reply->status == -ENOTCONN)
        refresh_step_done(tracker, reply->status);
    else
        read_log_directory(tracker);
}

static void on_controller(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;

    if (reply->status) {
        error_format(&tracker->problem, EIO, "Identify Controller failed: %s",
                     status_describe(reply->status).text);
        refresh_step_done(tracker, reply->status);
        return;
    }
    identify_parse_controller(reply->data, &tracker->info);
    if (tracker->info.version >= VERSION_1_4)
        admin_step_call(tracker, command_identify(NVME_IDENTIFY_CNS_CSI_CTRL, 0), IDENTIFY_SIZE,
                        on_nvm_controller);
    else
        read_log_directory(tracker);
}

void step_identify(struct tracker *tracker)
{
    admin_step_call(tracker, command_identify(NVME_IDENTIFY_CNS_CTRL, 0), IDENTIFY_SIZE,
                    on_controller);
}

/* Linux enables the notices that it wants for itself. */
static uint32_t wanted_notices(const struct tracker *tracker)
{
    return tracker->info.notices & (tracker->own ? ~0U : NOTIFY_GROUPS | NOTIFY_ASSOCIATIONS);
}

static void conclude_notices(struct tracker *tracker, int status)
{
    const struct controller_info *info = &tracker->info;
    struct error *problem = &tracker->notice_problem;

    tracker->notices_enabled = !status;
    problem->code = 0;
    if (status)
        error_format(problem, EIO, "they could not be enabled: %s", status_describe(status).text);
    else if (!tracker->controller.link->notices)
        error_format(problem, ENOTSUP, "%s",
                     tracker->own ? "the controller refuses requests for events"
                                  : "/dev/kmsg cannot be read");
    else if (info->reports_reachability && !(info->notices & NOTIFY_GROUPS))
        error_format(problem, ENOTSUP, "the controller offers none for reachability");
    else if (!info->notices && tracker->own)
        error_format(problem, ENOTSUP, "the controller offers none");
    else if (info->reports_reachability && !tracker->own && !info->linux_requests_events)
        error_format(problem, ENOTSUP, "Linux requests no events from this controller");
    refresh_step_done(tracker, status);
}

static void on_notices_set(void *context, const struct admin_reply *reply)
{
    conclude_notices(context, reply->status);
}

static void on_notices_read(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;
    uint32_t value = reply->result | wanted_notices(tracker);

    if (reply->status || value == reply->result) {
        conclude_notices(tracker, reply->status);
        return;
    }
    /* Only a reset turns them off, so one has gone unseen. */
    if (tracker->notices_enabled) {
        tracker->wiped = true;
        tracker->scan_all = true;
    }
    /* Nothing told of the changes while they were off. */
    refresh_want(tracker, STEP_BIT(STEP_FORMATS) | STEPS_CONTENTS);
    admin_step_call(tracker, command_set_feature(NVME_FEAT_FID_ASYNC_EVENT, value), 0,
                    on_notices_set);
}

void step_notices(struct tracker *tracker)
{
    if (wanted_notices(tracker))
        admin_step_call(tracker, command_get_feature(NVME_FEAT_FID_ASYNC_EVENT), 0,
                        on_notices_read);
    else
        conclude_notices(tracker, 0);
}

static uint16_t wanted_formats(const struct tracker *tracker)
{
    return tracker->info.copy_formats & CROSS_NAMESPACE_FORMATS;
}

/* Without these, namespaces with 32- or 64-bit guards refuse all I/O. Linux sees to its own. */
static bool wants_extended_formats(const struct tracker *tracker)
{
    return tracker->own && tracker->info.has_extended_formats;
}

static void explain_refusal(struct tracker *tracker)
{
    const char *address = tracker->controller.link->address;

    error_format(&tracker->format_problem, EACCES,
                 "Linux refuses to let programs enable cross-namespace Copy (Set Features 16h) on "
                 "its controllers%s%s",
                 address ? "; to offload, give reachd a controller of its own with --connect " : "",
                 address ? address : "");
}

/* Linux's refusal is for good, so it counts as no failure and is not tried again. */
static void conclude_formats(struct tracker *tracker, int status)
{
    bool refused = status == -EACCES && !tracker->own;

    if (!(wanted_formats(tracker) & ~tracker->formats_enabled))
        tracker->format_problem.code = 0;
    else if (refused)
        explain_refusal(tracker);
    else
        error_format(&tracker->format_problem, EIO,
                     "cross-namespace Copy could not be enabled (feature 16h): %s",
                     status ? status_describe(status).text
                            : "the controller did not keep the setting");
    refresh_step_done(tracker, refused ? 0 : status);
}

static void on_behavior_read_back(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;

    if (!reply->status)
        tracker->formats_enabled = load_le16(reply->data + CDFE_OFFSET);
    conclude_formats(tracker, reply->status);
}

static void read_behavior(struct tracker *tracker, admin_callback *done)
{
    admin_step_call(tracker, command_get_feature(NVME_FEAT_FID_HOST_BEHAVIOR), HOST_BEHAVIOR_SIZE,
                    done);
}

static void on_behavior_set(void *context, const struct admin_reply *reply)
{
    if (reply->status)
        conclude_formats(context, reply->status);
    else
        read_behavior(context, on_behavior_read_back);
}

static void on_behavior_read(void *context, const struct admin_reply *reply)
{
    struct tracker *tracker = context;
    uint8_t behavior[HOST_BEHAVIOR_SIZE];

    if (reply->status) {
        conclude_formats(tracker, reply->status);
        return;
    }
    memcpy(behavior, reply->data, sizeof(behavior));
    tracker->formats_enabled = load_le16(behavior + CDFE_OFFSET);
    store_le16(behavior + CDFE_OFFSET, tracker->formats_enabled | wanted_formats(tracker));
    behavior[LBAFEE_OFFSET] |= wants_extended_formats(tracker);
    if (memcmp(behavior, reply->data, sizeof(behavior)) == 0) {
        conclude_formats(tracker, 0);
    } else if (tracker->format_problem.code == EACCES) {
        conclude_formats(tracker, -EACCES);
    } else {
        const struct admin_spec spec = {command_set_feature(NVME_FEAT_FID_HOST_BEHAVIOR, 0),
                                        sizeof(behavior), behavior, on_behavior_set, tracker};

        admin_call_start(tracker, &spec, &tracker->call);
    }
}

void step_formats(struct tracker *tracker)
{
    if (wanted_formats(tracker) || wants_extended_formats(tracker))
        read_behavior(tracker, on_behavior_read);
    else
        conclude_formats(tracker, 0);
}
