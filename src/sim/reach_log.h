/* The two reachability logs, which share one layout: a header, and descriptors with members. */
#pragma once

#include "sim.h"

#define LOG_HEADER_SIZE 16
#define DESCRIPTOR_SIZE 32

/* Bytes that grow at their end. */
struct page {
    uint8_t *bytes;
    size_t size, capacity;
};

/* Returns `size` new bytes of zero, valid until the next call. */
uint8_t *page_extend(struct page *page, size_t size);

struct reach_log {
    uint64_t change_count;
    struct page descriptors; /* by ascending ID */
    uint32_t *ids;
    size_t count;
};

/* These rebuild a log from the port's state, count what differs, and return whether any does. */
bool reach_log_update_groups(struct reach_log *log, const struct port *port);
bool reach_log_update_associations(struct reach_log *log, const struct port *port,
                                   const struct reach_log *groups);
void reach_log_free(struct reach_log *log);

/* Writes out the log `id` as a host reads it, with or without members, and with any defect. */
void reach_log_render(const struct reach_log *log, enum log_id id, bool with_members,
                      enum log_defect defect, struct page *page);
/* The offset in a rendered log of an index, where 0 is the header; SIZE_MAX if past the end. */
size_t reach_log_offset(const struct page *page, uint64_t index);
