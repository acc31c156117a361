/* The admin commands that find out what is attached. */
#pragma once

#include "reachd/nvme/command.h"

#include <stdbool.h>

enum {
    LOG_SUPPORTED_PAGES = 0x00,
    LOG_CHANGED_NAMESPACES = 0x04,
    LOG_ANA = 0x0c,
    LOG_GROUPS = 0x1a,
    LOG_ASSOCIATIONS = 0x1b,
};

/* Bits of feature 0Bh. */
#define NOTIFY_NAMESPACES (1U << 8)
#define NOTIFY_ANA (1U << 11)
#define NOTIFY_ASSOCIATIONS (1U << 17)
#define NOTIFY_GROUPS (1U << 18)

/* For the NVM command set, where `cns` asks for one. */
struct nvme_command command_identify(uint8_t cns, uint32_t nsid);

struct log_request {
    uint8_t id;
    uint32_t length; /* bytes, a multiple of 4 */
    uint64_t offset; /* bytes, or with `by_index` the number of a descriptor, from 1 */
    bool by_index;
    bool without_members; /* RGO or RAO */
    bool retain_notice;   /* RAE: leaves the notice of this log masked */
};

struct nvme_command command_get_log(const struct log_request *request);
struct nvme_command command_get_feature(uint8_t feature);
struct nvme_command command_set_feature(uint8_t feature, uint32_t value);
