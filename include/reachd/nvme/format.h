/* How a namespace is formatted, and what Copy may do with it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum guard_format {
    GUARD_16 = 0,
    GUARD_32 = 1,
    GUARD_64 = 2
};

struct block_format {
    uint8_t command_set;     /* CSI: 0 is NVM, 2 is zoned */
    uint32_t block_size;     /* data bytes, a power of two; 0 if the namespace has no blocks */
    uint16_t metadata_size;  /* bytes a block, protection information included */
    bool metadata_inline;    /* follows each block's data, instead of lying in its own buffer */
    uint8_t protection_type; /* 0 for none, or 1 to 3 */
    bool protection_first;   /* at the start of the metadata, instead of its end */
    enum guard_format guard;
    uint8_t storage_tag_bits;
};

/* The writes that a drive handles best, in blocks. Each is 0 if the drive states no preference. */
struct write_preference {
    uint32_t granularity; /* NPWG: a write's length should be a multiple of this */
    uint32_t alignment;   /* NPWA: so should its first block */
    uint32_t optimal;     /* NOWS: the length that performs best */
};

struct copy_limits {
    uint32_t range_blocks;   /* MSSRL */
    uint32_t command_blocks; /* MCL */
    uint32_t ranges;         /* MSRC + 1 */
};
