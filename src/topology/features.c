#include "features.h"

#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/status.h"

#include <errno.h>
#include <libnvme.h>

#define HOST_BEHAVIOR_SIZE 512
#define LBAFEE_OFFSET 2
#define CDFE_OFFSET 4
#define CROSS_NAMESPACE_FORMATS 0xcU

struct features {
    struct round *round;
    const struct admin *admin;
    const struct topology_options *options;
    struct feature_status status;
    bool notices_enabled;
};

struct features *features_new(struct round *round, const struct topology_options *options)
{
    struct features *features = xcalloc(1, sizeof(*features));

    *features = (struct features){.round = round, .admin = &round->admin, .options = options};
    return features;
}

void features_forget(struct features *features)
{
    features->notices_enabled = false;
    features->status.formats_enabled = 0;
}

const struct feature_status *features_status(const struct features *features)
{
    return &features->status;
}

/* Why no notice from the controller could reach the daemon, or NULL. */
static const char *why_unheard(const struct admin *admin)
{
    const struct controller_info *info = &admin->info;

    if (admin->hands_off && info->reports_reachability)
        return "this daemon changes nothing on Linux's controllers";
    if (!admin->link->notices)
        return admin->own ? "the controller refuses requests for events"
                          : "/dev/kmsg cannot be read";
    if (info->reports_reachability && !admin->own && !info->linux_requests_events)
        return "Linux requests no events from this controller";
    return NULL;
}

/*
 * Linux enables the notices that it wants for itself. One that nobody hears is never cleared, and
 * may mask all others, so it must not be enabled.
 */
static uint32_t wanted_notices(const struct admin *admin)
{
    if (admin->hands_off || why_unheard(admin))
        return 0;
    return admin->info.notices & (admin->own ? ~0U : NOTIFY_GROUPS | NOTIFY_ASSOCIATIONS);
}

static void conclude_notices(struct features *features, int status, unsigned more)
{
    const struct admin *admin = features->admin;
    struct error *problem = &features->status.notice_problem;

    features->notices_enabled = !status && wanted_notices(admin);
    problem->code = 0;
    if (status)
        error_format(problem, EIO, "they could not be enabled: %s", status_describe(status).text);
    else if (why_unheard(admin))
        error_format(problem, ENOTSUP, "%s", why_unheard(admin));
    else if (admin->info.reports_reachability && !(admin->info.notices & NOTIFY_GROUPS))
        error_format(problem, ENOTSUP, "the controller offers none for reachability");
    else if (!admin->info.notices && admin->own)
        error_format(problem, ENOTSUP, "the controller offers none");
    features->round->step_done(features->round, status, more);
}

static void on_notices_set(void *context, const struct admin_reply *reply)
{
    /* Nothing told of the changes while they were off. */
    conclude_notices(context, reply->status, STEP_BIT(STEP_FORMATS) | STEPS_CONTENTS);
}

static void on_notices_read(void *context, const struct admin_reply *reply)
{
    struct features *features = context;
    uint32_t value = reply->result | wanted_notices(features->admin);

    if (reply->status || value == reply->result) {
        conclude_notices(features, reply->status, 0);
        return;
    }
    /* Only a reset turns them off, so one has gone unseen. */
    features->round->found.was_reset |= features->notices_enabled;
    if (!features->admin->own && features->options->enabling_notices)
        features->options->enabling_notices(features->options->context, features->admin->link->name,
                                            value & ~reply->result);
    round_call(features->round, command_set_feature(NVME_FEAT_FID_ASYNC_EVENT, value), 0,
               on_notices_set, features);
}

void features_enable_notices(struct features *features)
{
    if (wanted_notices(features->admin))
        round_call(features->round, command_get_feature(NVME_FEAT_FID_ASYNC_EVENT), 0,
                   on_notices_read, features);
    else
        conclude_notices(features, 0, 0);
}

static uint16_t wanted_formats(const struct features *features)
{
    const struct controller_info *info = &features->admin->info;

    return info->formats_always_enabled ? 0 : info->copy_formats & CROSS_NAMESPACE_FORMATS;
}

/* Without these, namespaces with 32- or 64-bit guards refuse all I/O. Linux sees to its own. */
static bool wants_extended_formats(const struct features *features)
{
    return features->admin->own && features->admin->info.has_extended_formats;
}

static void explain_refusal(struct features *features)
{
    const char *address = features->admin->link->address;

    error_format(&features->status.format_problem, EACCES,
                 "Linux refuses to let programs enable cross-namespace Copy (Set Features 16h) on "
                 "its controllers%s%s",
                 address ? "; to offload, start reachd with --connect kernel, or --connect " : "",
                 address ? address : "");
}

/* Linux's refusal is permanent, so it is not counted as a failure or tried again. */
static void conclude_formats(struct features *features, int status)
{
    bool refused = status == -EACCES && !features->admin->own;

    if (!(wanted_formats(features) & ~features->status.formats_enabled))
        features->status.format_problem.code = 0;
    else if (features->admin->hands_off && !status)
        error_format(&features->status.format_problem, EPERM,
                     "cross-namespace Copy is not enabled (feature 16h), and this daemon changes "
                     "nothing on Linux's controllers");
    else if (refused)
        explain_refusal(features);
    else
        error_format(&features->status.format_problem, EIO,
                     "cross-namespace Copy could not be enabled (feature 16h): %s",
                     status ? status_describe(status).text
                            : "the controller did not keep the setting");
    features->round->step_done(features->round, refused ? 0 : status, 0);
}

static void on_behavior_read_back(void *context, const struct admin_reply *reply)
{
    struct features *features = context;

    if (!reply->status)
        features->status.formats_enabled = load_le16(reply->data + CDFE_OFFSET);
    conclude_formats(features, reply->status);
}

static void read_behavior(struct features *features, admin_callback *done)
{
    round_call(features->round, command_get_feature(NVME_FEAT_FID_HOST_BEHAVIOR),
               HOST_BEHAVIOR_SIZE, done, features);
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
    struct features *features = context;
    uint8_t behavior[HOST_BEHAVIOR_SIZE];

    if (reply->status) {
        conclude_formats(features, reply->status);
        return;
    }
    memcpy(behavior, reply->data, sizeof(behavior));
    features->status.formats_enabled = load_le16(behavior + CDFE_OFFSET);
    store_le16(behavior + CDFE_OFFSET, features->status.formats_enabled | wanted_formats(features));
    behavior[LBAFEE_OFFSET] |= wants_extended_formats(features);
    if (features->admin->hands_off || memcmp(behavior, reply->data, sizeof(behavior)) == 0) {
        conclude_formats(features, 0);
    } else if (features->status.format_problem.code == EACCES) {
        conclude_formats(features, -EACCES);
    } else {
        const struct admin_spec spec = {command_set_feature(NVME_FEAT_FID_HOST_BEHAVIOR, 0),
                                        sizeof(behavior), behavior, on_behavior_set, features};

        admin_call_start(&features->round->admin, &spec, &features->round->call);
    }
}

void features_enable_formats(struct features *features)
{
    if (wanted_formats(features) || wants_extended_formats(features))
        read_behavior(features, on_behavior_read);
    else
        conclude_formats(features, 0);
}
