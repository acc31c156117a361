/* Reservations: the commands that take and drop one, and the report of who has which. */
#pragma once

#include "reachd/nvme/command.h"

#include <stdbool.h>
#include <stddef.h>

#define HOST_ID_BYTES 16
#define RESERVATION_KEYS_SIZE 16 /* the data of Register and of Acquire */

enum reservation_type {
    RESERVATION_NONE,
    RESERVATION_WRITE_EXCLUSIVE,
    RESERVATION_EXCLUSIVE_ACCESS,
    /* These four admit every host that is registered. */
    RESERVATION_WRITE_EXCLUSIVE_REGISTRANTS_ONLY,
    RESERVATION_EXCLUSIVE_ACCESS_REGISTRANTS_ONLY,
    RESERVATION_WRITE_EXCLUSIVE_ALL_REGISTRANTS,
    RESERVATION_EXCLUSIVE_ACCESS_ALL_REGISTRANTS,
};

/* "Write Exclusive" and so on. */
const char *reservation_type_name(enum reservation_type type);

/* A host as a subsystem knows it. Without a host ID, each controller is a host of its own. */
struct host_identity {
    uint8_t id[HOST_ID_BYTES]; /* a 64-bit ID is followed by zeroes */
    uint16_t controller;
};

bool host_has_id(const struct host_identity *host);
bool hosts_are_equal(const struct host_identity *a, const struct host_identity *b);

struct host_text {
    char text[64];
};

/* "host ID 5c1b6a1e-0c4e-4b5e-9a55-0d6f1f7c2a01". */
struct host_text host_describe(const struct host_identity *host);

struct registrant {
    struct host_identity host;
    uint64_t key;
    bool holds;
};

/* A Reservation Report, which borrows the bytes that it was parsed from. */
struct reservation_report {
    enum reservation_type type;
    bool persists; /* through a power loss */
    size_t count;
    const uint8_t *entries;
    bool extended; /* it has 128-bit host IDs */
};

/* Returns the size of the whole report. If that is above `size`, only some entries are counted. */
size_t reservation_report_parse(const uint8_t *data, size_t size, bool extended,
                                struct reservation_report *out);
struct registrant reservation_report_entry(const struct reservation_report *report, size_t index);

/* Each is false if there is no such registrant. */
bool reservation_find_holder(const struct reservation_report *report, struct registrant *out);
bool reservation_find_key(const struct reservation_report *report, uint64_t key,
                          struct registrant *out);
bool reservation_find_host(const struct reservation_report *report,
                           const struct host_identity *host, struct registrant *out);

/* Whether the reservation lets this host write, or else read. */
bool reservation_admits(const struct reservation_report *report, const struct host_identity *host,
                        bool to_write);

/* Get Features 81h, whose data has 16 bytes if `extended`, and 8 otherwise. */
struct nvme_command command_get_host_id(bool extended);
struct nvme_command command_reservation_report(uint32_t nsid, uint32_t size, bool extended);

/* These three fill in `data`. None of them can touch another host's registration. */
struct nvme_command command_register(uint32_t nsid, uint64_t key, bool end_persistence,
                                     uint8_t data[RESERVATION_KEYS_SIZE]);
struct nvme_command command_acquire_write_exclusive(uint32_t nsid, uint64_t key,
                                                    uint8_t data[RESERVATION_KEYS_SIZE]);
/* This also releases a Write Exclusive reservation that the host holds. */
struct nvme_command command_unregister(uint32_t nsid, uint64_t key,
                                       uint8_t data[RESERVATION_KEYS_SIZE]);
