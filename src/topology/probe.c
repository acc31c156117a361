#include "probe.h"

#include "reachd/base/log.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/status.h"

#include <errno.h>
#include <libnvme.h>

#define VERSION_1_3 0x10300

static void identify(struct probe *probe, uint8_t cns, admin_callback *done,
                     struct admin_call **slot)
{
    const struct admin_spec spec = {command_identify(cns, probe->nsid), IDENTIFY_SIZE, NULL, done,
                                    probe};

    admin_call_start(probe->admin, &spec, slot);
}

/* The answer of a controller that has no such NSID, or no such data. */
static bool is_denial(int status)
{
    return status_value(status) == STATUS_INVALID_NAMESPACE ||
           status_value(status) == STATUS_INVALID_FIELD;
}

/*
 * Some controllers refuse descriptors in spite of their version, and some PCIe drives do so with a
 * status that invites a retry. A lost path or a busy namespace must not pass for that.
 */
static bool seems_to_lack_descriptors(const struct probe *probe)
{
    int status = probe->descriptors_status;

    return probe->admin->descriptors != SUPPORT_GIVEN &&
           (status_is_refusal(status) ||
            (status > 0 && probe->admin->link->is_pcie &&
             status_classify(status, false) == STATUS_CLASS_TRANSIENT));
}

static int evaluate(struct probe *probe)
{
    uint8_t command_set = probe->info.format.command_set;
    bool has_descriptors = probe->descriptor_requests && !probe->descriptors_status;
    int failure = probe->descriptors_status;

    if (failure && !is_denial(failure) && !seems_to_lack_descriptors(probe))
        return failure;
    /* Other command sets have no blocks, and no Identify data of this kind. */
    if (command_set != NVME_CSI_NVM && command_set != NVME_CSI_ZNS)
        return 0;
    if (probe->data_status)
        return !has_descriptors && is_denial(probe->data_status) ? -ENOENT : probe->data_status;

    int result = identify_parse_namespace(probe->data, &probe->info);
    return result < 0 ? result : failure;
}

static void on_nvm_data(void *context, const struct admin_reply *reply)
{
    struct probe *probe = context;

    if (!reply->status)
        identify_parse_nvm_namespace(reply->data, &probe->info);
    probe->done(probe, reply->status);
}

static void ask_for_descriptors(struct probe *probe);

static void warn_of_descriptors(struct probe *probe, const char *problem)
{
    if (!probe->admin->warned_of_descriptors)
        log_warning("%s %s (Identify CNS 03h), so its namespaces may lack their UUIDs",
                    probe->admin->link->name, problem);
    probe->admin->warned_of_descriptors = true;
}

static void carry_on(struct probe *probe)
{
    if (probe->descriptors_call || probe->data_call)
        return;

    int status = evaluate(probe);
    /* Only a second refusal counts, since the NSID may have been inactive at the first. */
    if (status > 0 && !probe->data_status && seems_to_lack_descriptors(probe)) {
        if (probe->descriptor_requests == 1) {
            probe->info = (struct namespace_info){0};
            ask_for_descriptors(probe);
            return;
        }
        warn_of_descriptors(probe, "refuses to list namespace IDs");
        probe->admin->descriptors = SUPPORT_REFUSED;
        status = 0;
    }
    if (!status && probe->info.format.protection_type && probe->admin->info.has_extended_formats)
        identify(probe, NVME_IDENTIFY_CNS_CSI_NS, on_nvm_data, &probe->data_call);
    else
        probe->done(probe, status);
}

static void on_descriptors(void *context, const struct admin_reply *reply)
{
    struct probe *probe = context;

    probe->descriptors_status = reply->status;
    if (!reply->status) {
        probe->admin->descriptors = SUPPORT_GIVEN;
        /* Like Linux, this keeps the IDs that come before a malformed one. */
        if (identify_parse_descriptors(reply->data, &probe->info) < 0)
            warn_of_descriptors(probe, "gives a malformed list of namespace IDs");
    }
    carry_on(probe);
}

static void ask_for_descriptors(struct probe *probe)
{
    probe->descriptor_requests++;
    identify(probe, NVME_IDENTIFY_CNS_NS_DESC_LIST, on_descriptors, &probe->descriptors_call);
}

static void on_data(void *context, const struct admin_reply *reply)
{
    struct probe *probe = context;

    probe->data_status = reply->status;
    memcpy(probe->data, reply->data, sizeof(probe->data));
    carry_on(probe);
}

void probe_start(struct probe *probe, struct admin *admin, uint32_t nsid)
{
    probe->info = (struct namespace_info){0};
    probe->admin = admin;
    probe->nsid = nsid;
    probe->descriptors_status = 0;
    probe->descriptor_requests = 0;
    if (admin->info.version >= VERSION_1_3 && admin->descriptors != SUPPORT_REFUSED)
        ask_for_descriptors(probe);
    identify(probe, NVME_IDENTIFY_CNS_NS, on_data, &probe->data_call);
}

void probe_cancel(struct probe *probe)
{
    admin_call_cancel(&probe->descriptors_call);
    admin_call_cancel(&probe->data_call);
}
