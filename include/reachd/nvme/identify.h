/* Identify data, reduced to what the daemon uses. Every `data` is IDENTIFY_SIZE untrusted bytes. */
#pragma once

#include "reachd/nvme/format.h"

#include <stddef.h>

#define IDENTIFY_SIZE 4096
#define IDENTIFY_LIST_ENTRIES 1024
#define NQN_SIZE 257
#define WWID_SIZE 144

struct controller_info {
    char nqn[NQN_SIZE]; /* made up as Linux does if the controller gives none */
    char model[41], serial[21], firmware[9];
    uint16_t vendor, subsystem_vendor, id;
    uint32_t version; /* major << 16 | minor << 8 */
    uint32_t highest_nsid;
    uint32_t max_transfer;      /* bytes; UINT32_MAX for no limit */
    uint32_t notices;           /* the bits of feature 0Bh that it supports */
    bool linux_requests_events; /* it supports one of the notices that Linux waits for */
    bool may_have_peers;        /* its subsystem may hold other controllers */
    bool has_log_offsets, has_extended_formats;
    bool has_copy, all_copies_fast, reports_reachability;
    uint16_t copy_formats;
    bool formats_always_enabled; /* set by a device profile: feature 16h is not needed */
    uint32_t ana_log_size;       /* the most it can take; 0 without ANA */
    uint32_t max_zero_bytes;     /* of one Write Zeroes; 0 if it is not supported */
    bool has_lba_status, reports_allocation;
    uint32_t retry_delays_ms[3]; /* CRDT1 to CRDT3 */
};

void identify_parse_controller(const void *data, struct controller_info *out);
/* Adds the data of the NVM command set (CNS 06h), if the controller has that. */
void identify_parse_nvm_controller(const void *data, struct controller_info *info);
/* Replaces the NQN with one made of vendor, serial number and model. */
void controller_info_invent_nqn(struct controller_info *info);

/* An ID of all zeroes is not reported. */
struct namespace_ids {
    uint8_t uuid[16], nguid[16], eui64[8];
};

struct namespace_info {
    struct namespace_ids ids;
    struct block_format format;
    uint8_t format_index;
    uint64_t blocks;
    struct copy_limits limits;
    bool shared; /* it may be attached to several controllers */
    bool write_protected, has_reservations;
    bool unallocated_reads_zero;
    bool zeroing_deallocates; /* DLFEAT allows Write Zeroes with DEAC */
    struct write_preference write_preference;
};

/* The next three fill in a zeroed `info`, in this order. */

/* CNS 03h, which may be left out. -EBADMSG at a malformed descriptor; those before it are kept. */
int identify_parse_descriptors(const void *data, struct namespace_info *info);
/* CNS 00h. -ENOENT if the NSID is inactive. An invalid format leaves it without blocks. */
int identify_parse_namespace(const void *data, struct namespace_info *info);
/* CNS 05h, for a namespace with protection information. */
void identify_parse_nvm_namespace(const void *data, struct namespace_info *info);

bool namespace_info_equal(const struct namespace_info *a, const struct namespace_info *b);
bool block_format_equal(const struct block_format *a, const struct block_format *b);

/* Counts and copies the active NSIDs (CNS 02h). -EBADMSG unless they ascend from `after`. */
int identify_parse_list(const void *data, uint32_t after, uint32_t nsids[IDENTIFY_LIST_ENTRIES]);

/* Spells each ID that is reported as sysfs would, the preferred first. Returns their count. */
size_t namespace_ids_spell(const struct namespace_ids *ids, char wwids[3][WWID_SIZE]);
/* What sysfs shows for a namespace with no ID. */
void wwid_invent(char out[WWID_SIZE], const struct controller_info *controller, uint32_t nsid);
