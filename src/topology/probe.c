#include "probe.h"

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

/* Some PCIe drives lack descriptors in spite of their version. A failure must not pass for that. */
static bool may_lack_descriptors(const struct admin *admin)
{
    return !admin->has_descriptors && !admin->link->address;
}

static int evaluate(struct probe *probe)
{
    uint8_t command_set = probe->info.format.command_set;

    if (probe->descriptors_status && !is_denial(probe->descriptors_status))
        return probe->descriptors_status;
    /* Other command sets have no blocks, and no Identify data of this kind. */
    if (command_set != NVME_CSI_NVM && command_set != NVME_CSI_ZNS)
        return 0;
    if (probe->data_status)
        return probe->descriptors_status && is_denial(probe->data_status) ? -ENOENT
                                                                          : probe->data_status;

    int result = identify_parse_namespace(probe->data, &probe->info);
    return result < 0 || may_lack_descriptors(probe->admin) ? result : probe->descriptors_status;
}

static void on_nvm_data(void *context, const struct admin_reply *reply)
{
    struct probe *probe = context;

    if (!reply->status)
        identify_parse_nvm_namespace(reply->data, &probe->info);
    probe->done(probe, reply->status);
}

static void carry_on(struct probe *probe)
{
    if (probe->descriptors_call || probe->data_call)
        return;

    int status = evaluate(probe);
    if (!status && probe->info.format.protection_type && probe->admin->info.has_extended_formats)
        identify(probe, NVME_IDENTIFY_CNS_CSI_NS, on_nvm_data, &probe->data_call);
    else
        probe->done(probe, status);
}

static void on_descriptors(void *context, const struct admin_reply *reply)
{
    struct probe *probe = context;

    probe->admin->has_descriptors |= !reply->status;
    probe->descriptors_status =
        reply->status ? reply->status : identify_parse_descriptors(reply->data, &probe->info);
    carry_on(probe);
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
    if (admin->info.version >= VERSION_1_3)
        identify(probe, NVME_IDENTIFY_CNS_NS_DESC_LIST, on_descriptors, &probe->descriptors_call);
    identify(probe, NVME_IDENTIFY_CNS_NS, on_data, &probe->data_call);
}

void probe_cancel(struct probe *probe)
{
    admin_call_cancel(&probe->descriptors_call);
    admin_call_cancel(&probe->data_call);
}
