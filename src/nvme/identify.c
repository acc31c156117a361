#include "reachd/nvme/identify.h"

#include "reachd/base/util.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"
#include "reachd/nvme/member_log.h"

#include <errno.h>
#include <libnvme.h>
#include <stdio.h>

/* Fields that libnvme 1.3 lacks. */
#define CRCAP_OFFSET 134
#define CRCAP_REPORTS_REACHABILITY 1
#define AOCS_OFFSET 18
#define AOCS_REPORTS_ALLOCATION 1
#define OAES_REACHABILITY (1U << 17)
#define OAES_KNOWN_TO_LINUX (1U << 8 | 1U << 9 | 1U << 11 | 1U << 31)
#define ONCS_ALL_COPIES_FAST (1U << 10)
#define GUARD_QUALIFIED 3
#define NSFEAT_STATES_PREFERENCES 0x30
#define CRDT_UNIT_MS 100U

/* The unit of MDTS and WZSL is CAP.MPSMIN, which is never less, so limits err on the safe side. */
#define PAGE_SHIFT_LEAST 12

static void copy_trimmed(char *out, const char *field, size_t size)
{
    size_t length = strnlen(field, size);

    while (length && field[length - 1] == ' ')
        length--;
    memcpy(out, field, length);
    out[length] = '\0';
}

static uint32_t size_limit(uint8_t exponent)
{
    return exponent && exponent + PAGE_SHIFT_LEAST < 32 ? 1U << (exponent + PAGE_SHIFT_LEAST)
                                                        : UINT32_MAX;
}

static uint32_t ana_log_size(const struct nvme_id_ctrl *id)
{
    uint64_t namespaces = le32toh(id->mnan) ? le32toh(id->mnan) : le32toh(id->nn);
    uint64_t size = MEMBER_LOG_HEADER_SIZE + namespaces * sizeof(uint32_t) +
                    (uint64_t)le32toh(id->nanagrpid) * MEMBER_LOG_DESCRIPTOR_SIZE;

    return id->cmic & NVME_CTRL_CMIC_MULTI_ANA_REPORTING ? (uint32_t)MIN(size, GIB) : 0;
}

void controller_info_invent_nqn(struct controller_info *info)
{
    snprintf(info->nqn, sizeof(info->nqn), "nqn.2014.08.org.nvmexpress:%04x%04x%-20s%s",
             info->vendor, info->subsystem_vendor, info->serial, info->model);
}

void identify_parse_controller(const void *data, struct controller_info *out)
{
    struct nvme_id_ctrl id;

    memcpy(&id, data, sizeof(id));

    uint16_t oncs = le16toh(id.oncs);
    uint32_t oaes = le32toh(id.oaes);
    *out = (struct controller_info){
        .vendor = le16toh(id.vid),
        .subsystem_vendor = le16toh(id.ssvid),
        .id = le16toh(id.cntlid),
        .version = le32toh(id.ver),
        .highest_nsid = le32toh(id.nn),
        .max_transfer = size_limit(id.mdts),
        .notices = (oaes & (NOTIFY_NAMESPACES | NOTIFY_ANA)) |
                   (oaes & OAES_REACHABILITY ? NOTIFY_GROUPS | NOTIFY_ASSOCIATIONS : 0),
        .linux_requests_events = oaes & OAES_KNOWN_TO_LINUX,
        .may_have_peers = id.cmic & NVME_CTRL_CMIC_MULTI_CTRL,
        .has_log_offsets = id.lpa & NVME_CTRL_LPA_EXTENDED,
        .has_extended_formats = le32toh(id.ctratt) & NVME_CTRL_CTRATT_ELBAS,
        .has_copy = oncs & NVME_CTRL_ONCS_COPY,
        .all_copies_fast = oncs & ONCS_ALL_COPIES_FAST,
        .reports_reachability = ((const uint8_t *)data)[CRCAP_OFFSET] & CRCAP_REPORTS_REACHABILITY,
        .copy_formats = oncs & NVME_CTRL_ONCS_COPY ? le16toh(id.ocfs) : 0,
        .ana_log_size = ana_log_size(&id),
        /* Before WZSL, some controllers applied MDTS to Write Zeroes. */
        .max_zero_bytes = oncs & NVME_CTRL_ONCS_WRITE_ZEROES ? size_limit(id.mdts) : 0,
        .has_lba_status = le16toh(id.oacs) & NVME_CTRL_OACS_LBA_STATUS,
        .retry_delays_ms = {le16toh(id.crdt1) * CRDT_UNIT_MS, le16toh(id.crdt2) * CRDT_UNIT_MS,
                            le16toh(id.crdt3) * CRDT_UNIT_MS},
    };
    copy_trimmed(out->model, id.mn, sizeof(id.mn));
    copy_trimmed(out->serial, id.sn, sizeof(id.sn));
    copy_trimmed(out->firmware, id.fr, sizeof(id.fr));
    copy_trimmed(out->nqn, id.subnqn, sizeof(id.subnqn));
    if (!out->nqn[0])
        controller_info_invent_nqn(out);
}

void identify_parse_nvm_controller(const void *data, struct controller_info *info)
{
    const uint8_t *bytes = data;
    uint8_t wzsl = bytes[offsetof(struct nvme_id_ctrl_nvm, wzsl)];

    if (info->max_zero_bytes || wzsl)
        info->max_zero_bytes = size_limit(wzsl);
    info->reports_allocation =
        info->has_lba_status && (bytes[AOCS_OFFSET] & AOCS_REPORTS_ALLOCATION);
}

static bool is_reported(const uint8_t *id, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (id[i])
            return true;
    }
    return false;
}

int identify_parse_descriptors(const void *data, struct namespace_info *info)
{
    const struct {
        void *field;
        size_t size;
    } known[] = {
        [NVME_NIDT_EUI64] = {info->ids.eui64, sizeof(info->ids.eui64)},
        [NVME_NIDT_NGUID] = {info->ids.nguid, sizeof(info->ids.nguid)},
        [NVME_NIDT_UUID] = {info->ids.uuid, sizeof(info->ids.uuid)},
        [NVME_NIDT_CSI] = {&info->format.command_set, sizeof(info->format.command_set)},
    };
    const size_t header = sizeof(struct nvme_ns_id_desc);
    const uint8_t *bytes = data;

    for (size_t at = 0; at + header <= IDENTIFY_SIZE && bytes[at + 1];) {
        uint8_t type = bytes[at];
        uint8_t length = bytes[at + 1];

        if (at + header + length > IDENTIFY_SIZE)
            return -EBADMSG;
        if (type < ARRAY_SIZE(known) && known[type].field) {
            if (length != known[type].size)
                return -EBADMSG;
            memcpy(known[type].field, bytes + at + header, length);
        }
        at += header + length;
    }
    return 0;
}

static void parse_format(const struct nvme_id_ns *id, struct namespace_info *info)
{
    unsigned formats = id->nlbaf + 1U + id->nulbaf;
    unsigned index = id->flbas & NVME_NS_FLBAS_LOWER_MASK;

    if (formats > 16)
        index |= (id->flbas & NVME_NS_FLBAS_HIGHER_MASK) >> 1;

    const struct nvme_lbaf *lbaf = &id->lbaf[index];
    if (index >= formats || lbaf->ds < 9 || lbaf->ds > 30 ||
        le64toh(id->nsze) > (uint64_t)INT64_MAX >> lbaf->ds)
        return;

    struct block_format *format = &info->format;
    info->format_index = (uint8_t)index;
    info->blocks = le64toh(id->nsze);
    format->block_size = 1U << lbaf->ds;
    format->metadata_size = le16toh(lbaf->ms);
    format->metadata_inline = format->metadata_size && (id->flbas & NVME_NS_FLBAS_META_EXT);
    format->protection_type = format->metadata_size ? id->dps & NVME_NS_DPS_PI_MASK : 0;
    format->protection_first = format->protection_type && (id->dps & NVME_NS_DPS_PI_FIRST);
}

int identify_parse_namespace(const void *data, struct namespace_info *info)
{
    struct nvme_id_ns id;

    memcpy(&id, data, sizeof(id));
    if (!id.nsze)
        return -ENOENT;
    if (!is_reported(info->ids.nguid, sizeof(id.nguid)))
        memcpy(info->ids.nguid, id.nguid, sizeof(id.nguid));
    if (!is_reported(info->ids.eui64, sizeof(id.eui64)))
        memcpy(info->ids.eui64, id.eui64, sizeof(id.eui64));
    parse_format(&id, info);
    info->limits = (struct copy_limits){le16toh(id.mssrl), le32toh(id.mcl), id.msrc + 1U};
    info->shared = id.nmic & NVME_NS_NMIC_SHARED;
    info->has_reservations = id.rescap & NVME_NS_RESCAP_WE;
    info->write_protected = id.nsattr & NVME_NS_NSATTR_WRITE_PROTECTED;
    info->unallocated_reads_zero = (id.dlfeat & NVME_NS_DLFEAT_RB) == NVME_NS_DLFEAT_RB_ALL_0S;
    info->zeroing_deallocates =
        info->unallocated_reads_zero && (id.dlfeat & NVME_NS_DLFEAT_WRITE_ZEROES);
    if (id.nsfeat & NSFEAT_STATES_PREFERENCES)
        info->write_preference = (struct write_preference){
            le16toh(id.npwg) + 1U, le16toh(id.npwa) + 1U, le16toh(id.nows) + 1U};
    return 0;
}

void identify_parse_nvm_namespace(const void *data, struct namespace_info *info)
{
    uint32_t extended = load_le32((const uint8_t *)data + offsetof(struct nvme_nvm_id_ns, elbaf) +
                                  info->format_index * sizeof(uint32_t));
    uint32_t guard = (extended & NVME_NVM_ELBAF_PIF_MASK) >> 7;

    if (guard == GUARD_QUALIFIED)
        guard = extended >> 9 & 0xf;
    if (guard > GUARD_64) {
        info->format.block_size = 0;
        info->blocks = 0;
        return;
    }
    info->format.guard = (enum guard_format)guard;
    info->format.storage_tag_bits = extended & NVME_NVM_ELBAF_STS_MASK;
}

bool block_format_equal(const struct block_format *a, const struct block_format *b)
{
    return a->command_set == b->command_set && a->block_size == b->block_size &&
           a->metadata_size == b->metadata_size && a->metadata_inline == b->metadata_inline &&
           a->protection_type == b->protection_type && a->protection_first == b->protection_first &&
           a->guard == b->guard && a->storage_tag_bits == b->storage_tag_bits;
}

bool namespace_info_equal(const struct namespace_info *a, const struct namespace_info *b)
{
    return memcmp(&a->ids, &b->ids, sizeof(a->ids)) == 0 &&
           memcmp(&a->limits, &b->limits, sizeof(a->limits)) == 0 &&
           block_format_equal(&a->format, &b->format) && a->blocks == b->blocks &&
           a->shared == b->shared && a->write_protected == b->write_protected &&
           a->has_reservations == b->has_reservations &&
           a->unallocated_reads_zero == b->unallocated_reads_zero &&
           a->zeroing_deallocates == b->zeroing_deallocates &&
           memcmp(&a->write_preference, &b->write_preference, sizeof(a->write_preference)) == 0;
}

int identify_parse_list(const void *data, uint32_t after, uint32_t nsids[IDENTIFY_LIST_ENTRIES])
{
    int count = 0;

    for (const uint8_t *entry = data; count < IDENTIFY_LIST_ENTRIES; entry += sizeof(uint32_t)) {
        uint32_t nsid = load_le32(entry);

        if (!nsid)
            break;
        if (nsid <= after || nsid == NVME_NSID_ALL)
            return -EBADMSG;
        nsids[count++] = after = nsid;
    }
    return count;
}

/* Returns the end of what it wrote. */
static char *append_hex(char *out, const void *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        out += snprintf(out, 3, "%02x", ((const uint8_t *)bytes)[i]);
    return out;
}

static void spell_uuid(char *out, const uint8_t *uuid)
{
    static const size_t parts[] = {4, 2, 2, 2, 6};

    out = stpcpy(out, "uuid");
    for (size_t i = 0; i < ARRAY_SIZE(parts); uuid += parts[i++])
        out = append_hex(stpcpy(out, i ? "-" : "."), uuid, parts[i]);
}

size_t namespace_ids_spell(const struct namespace_ids *ids, char wwids[3][WWID_SIZE])
{
    size_t count = 0;

    if (is_reported(ids->uuid, sizeof(ids->uuid)))
        spell_uuid(wwids[count++], ids->uuid);
    if (is_reported(ids->nguid, sizeof(ids->nguid)))
        append_hex(stpcpy(wwids[count++], "eui."), ids->nguid, sizeof(ids->nguid));
    if (is_reported(ids->eui64, sizeof(ids->eui64)))
        append_hex(stpcpy(wwids[count++], "eui."), ids->eui64, sizeof(ids->eui64));
    return count;
}

void wwid_invent(char out[WWID_SIZE], const struct controller_info *controller, uint32_t nsid)
{
    char *end = out + snprintf(out, WWID_SIZE, "nvme.%04x-", controller->vendor);

    end = append_hex(end, controller->serial, strlen(controller->serial));
    end = append_hex(stpcpy(end, "-"), controller->model, strlen(controller->model));
    snprintf(end, WWID_SIZE - (size_t)(end - out), "-%08x", nsid);
}
