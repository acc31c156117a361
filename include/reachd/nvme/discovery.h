/* The Discovery log page, in which a discovery controller lists portals. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define LOG_DISCOVERY 0x70
#define NOTIFY_DISCOVERY (1U << 31) /* in feature 0Bh */

/* The header and each entry have this size. */
#define DISCOVERY_ENTRY_SIZE 1024

struct discovery_header {
    uint64_t generation, entry_count;
    uint16_t format; /* only 0 is defined */
};

struct discovery_header discovery_header_parse(const void *bytes);

enum portal_kind {
    PORTAL_SUBSYSTEM,
    PORTAL_REFERRAL, /* another discovery controller, which may list more */
    PORTAL_IGNORED,  /* of another transport, or known to list nothing new */
    PORTAL_MALFORMED,
};

struct portal {
    enum portal_kind kind; /* the rest is set for the first two */
    char address[64];      /* numeric; empty if it stands for the discovery controller's own */
    uint16_t port;
    char nqn[224]; /* of a subsystem */
};

struct portal discovery_entry_parse(const void *bytes);
