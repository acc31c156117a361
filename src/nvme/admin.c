#include "reachd/nvme/admin.h"

#include <libnvme.h>

#define WITHOUT_MEMBERS (1U << 8)
#define RETAIN_NOTICE (1U << 15)
#define BY_INDEX (1U << 23)

struct nvme_command command_identify(uint8_t cns, uint32_t nsid)
{
    return (struct nvme_command){.opcode = nvme_admin_identify, .nsid = nsid, .cdw10 = cns};
}

struct nvme_command command_get_log(const struct log_request *request)
{
    uint32_t dwords = request->length / 4 - 1;

    return (struct nvme_command){
        .opcode = nvme_admin_get_log_page,
        .cdw10 = request->id | (request->without_members ? WITHOUT_MEMBERS : 0) |
                 (request->retain_notice ? RETAIN_NOTICE : 0) | dwords << 16,
        .cdw11 = dwords >> 16,
        .cdw12 = (uint32_t)request->offset,
        .cdw13 = (uint32_t)(request->offset >> 32),
        .cdw14 = request->by_index ? BY_INDEX : 0,
    };
}

struct nvme_command command_get_feature(uint8_t feature)
{
    return (struct nvme_command){.opcode = nvme_admin_get_features, .cdw10 = feature};
}

struct nvme_command command_set_feature(uint8_t feature, uint32_t value)
{
    return (struct nvme_command){
        .opcode = nvme_admin_set_features, .cdw10 = feature, .cdw11 = value};
}
