/*
 * The layout that the ANA log and both reachability logs share: a header, then descriptors of
 * variable length, each with an ID and a list of members.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define MEMBER_LOG_HEADER_SIZE 16
#define MEMBER_LOG_DESCRIPTOR_SIZE 32

struct member_descriptor {
    uint32_t id;
    uint8_t attribute; /* the ANA state, or the characteristic of an association */
    uint32_t member_count;
    const uint8_t *members; /* little-endian, 4 bytes each; points into the log */
};

/* A position in a log. Zeroed, it is at the start. */
struct member_cursor {
    uint32_t index;  /* descriptors passed */
    uint64_t offset; /* where the last of them ends; 0 before the first */
    uint64_t needed; /* after -ENODATA: the log has at least this many bytes */
};

/* 1 with the next descriptor, 0 after the last, -ENODATA if `size` ends too early. */
int member_log_next(const void *log, size_t size, struct member_cursor *cursor,
                    struct member_descriptor *out);

/* Both need the header only. */
uint64_t member_log_change_count(const void *log);
uint16_t member_log_descriptor_count(const void *log);
