#include "reachd/nvme/reservation.h"

#include "reachd/base/util.h"
#include "reachd/nvme/admin.h"
#include "reachd/nvme/bytes.h"

#include <stdio.h>

#define OPCODE_REGISTER 0x0d
#define OPCODE_REPORT 0x0e
#define OPCODE_ACQUIRE 0x11
#define FEATURE_HOST_ID 0x81

#define ACTION_UNREGISTER 1U
#define END_PERSISTENCE (2U << 30)

/* The header is as long as an entry, in either format. */
#define ENTRY_SIZE 24
#define EXTENDED_ENTRY_SIZE 64
#define SHORT_ID_BYTES 8

const char *reservation_type_name(enum reservation_type type)
{
    static const char *const names[] = {
        "no reservation",
        "Write Exclusive",
        "Exclusive Access",
        "Write Exclusive, Registrants Only",
        "Exclusive Access, Registrants Only",
        "Write Exclusive, All Registrants",
        "Exclusive Access, All Registrants",
    };

    return type < ARRAY_SIZE(names) ? names[type] : "an unknown type";
}

bool host_has_id(const struct host_identity *host)
{
    return load_le64(host->id) || load_le64(host->id + SHORT_ID_BYTES);
}

bool hosts_are_equal(const struct host_identity *a, const struct host_identity *b)
{
    return memcmp(a->id, b->id, sizeof(a->id)) == 0 &&
           (host_has_id(a) || a->controller == b->controller);
}

struct host_text host_describe(const struct host_identity *host)
{
    bool is_uuid = load_le64(host->id + SHORT_ID_BYTES);
    struct host_text out = {"host ID "};
    char *next = out.text + strlen(out.text);

    for (size_t i = 0; i < (is_uuid ? HOST_ID_BYTES : SHORT_ID_BYTES); i++) {
        bool starts_group = is_uuid && i >= 4 && i <= 10 && i % 2 == 0;

        next += snprintf(next, sizeof("-00"), "%s%02x", starts_group ? "-" : "", host->id[i]);
    }
    if (!host_has_id(host))
        snprintf(out.text, sizeof(out.text), "controller %u, which has no host ID",
                 host->controller);
    return out;
}

static size_t entry_size(bool extended)
{
    return extended ? EXTENDED_ENTRY_SIZE : ENTRY_SIZE;
}

size_t reservation_report_parse(const uint8_t *data, size_t size, bool extended,
                                struct reservation_report *out)
{
    size_t count = load_le16(data + 5), stride = entry_size(extended);

    *out = (struct reservation_report){.type = (enum reservation_type)data[4],
                                       .persists = data[9],
                                       .count = MIN(count, size / stride - 1),
                                       .entries = data + stride,
                                       .extended = extended};
    return (count + 1) * stride;
}

struct registrant reservation_report_entry(const struct reservation_report *report, size_t index)
{
    const uint8_t *entry = report->entries + index * entry_size(report->extended);
    struct registrant out = {.host.controller = load_le16(entry),
                             .key = load_le64(entry + (report->extended ? 8 : 16)),
                             .holds = report->type && entry[2] & 1};

    if (report->extended)
        memcpy(out.host.id, entry + 16, HOST_ID_BYTES);
    else
        memcpy(out.host.id, entry + 8, SHORT_ID_BYTES);
    return out;
}

bool reservation_find_holder(const struct reservation_report *report, struct registrant *out)
{
    for (size_t i = 0; i < report->count; i++) {
        *out = reservation_report_entry(report, i);
        if (out->holds)
            return true;
    }
    return false;
}

bool reservation_find_key(const struct reservation_report *report, uint64_t key,
                          struct registrant *out)
{
    for (size_t i = 0; i < report->count; i++) {
        *out = reservation_report_entry(report, i);
        if (out->key == key)
            return true;
    }
    return false;
}

bool reservation_find_host(const struct reservation_report *report,
                           const struct host_identity *host, struct registrant *out)
{
    for (size_t i = 0; i < report->count; i++) {
        *out = reservation_report_entry(report, i);
        if (hosts_are_equal(&out->host, host))
            return true;
    }
    return false;
}

bool reservation_admits(const struct reservation_report *report, const struct host_identity *host,
                        bool to_write)
{
    bool lets_all_read = report->type % 2 == 1;
    struct registrant found;

    if (report->type == RESERVATION_NONE || (lets_all_read && !to_write))
        return true;
    if (report->type > RESERVATION_EXCLUSIVE_ACCESS)
        return reservation_find_host(report, host, &found);
    return reservation_find_holder(report, &found) && hosts_are_equal(&found.host, host);
}

struct nvme_command command_get_host_id(bool extended)
{
    struct nvme_command command = command_get_feature(FEATURE_HOST_ID);

    command.cdw11 = extended;
    return command;
}

struct nvme_command command_reservation_report(uint32_t nsid, uint32_t size, bool extended)
{
    return (struct nvme_command){
        .opcode = OPCODE_REPORT, .nsid = nsid, .cdw10 = size / 4 - 1, .cdw11 = extended};
}

static void put_keys(uint8_t data[RESERVATION_KEYS_SIZE], uint64_t current, uint64_t new)
{
    store_le64(data, current);
    store_le64(data + 8, new);
}

struct nvme_command command_register(uint32_t nsid, uint64_t key, bool end_persistence,
                                     uint8_t data[RESERVATION_KEYS_SIZE])
{
    put_keys(data, 0, key);
    return (struct nvme_command){
        .opcode = OPCODE_REGISTER, .nsid = nsid, .cdw10 = end_persistence ? END_PERSISTENCE : 0};
}

struct nvme_command command_acquire_write_exclusive(uint32_t nsid, uint64_t key,
                                                    uint8_t data[RESERVATION_KEYS_SIZE])
{
    put_keys(data, key, 0);
    return (struct nvme_command){
        .opcode = OPCODE_ACQUIRE, .nsid = nsid, .cdw10 = RESERVATION_WRITE_EXCLUSIVE << 8};
}

struct nvme_command command_unregister(uint32_t nsid, uint64_t key,
                                       uint8_t data[RESERVATION_KEYS_SIZE])
{
    put_keys(data, key, 0);
    return (struct nvme_command){
        .opcode = OPCODE_REGISTER, .nsid = nsid, .cdw10 = ACTION_UNREGISTER};
}
