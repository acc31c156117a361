/* Blocks as a host sees them: protection information is checked, made or stripped on the way. */
#pragma once

#include "sim.h"

/* The bits of PRINFO. */
#define CHECK_REFERENCE BIT(0)
#define CHECK_APPLICATION BIT(1)
#define CHECK_GUARD BIT(2)
#define PROTECTION_ACTION BIT(3)

/* A place in a namespace, and what the protection information there should say. */
struct cursor {
    struct namespace *ns;
    uint64_t lba;
    uint32_t prinfo, reference;
    uint16_t application, application_mask;
};

/* The bytes that one block takes in the host's buffer. */
uint32_t cursor_stride(const struct cursor *cursor);
/* Whether the protection settings suit the namespace; a status. */
int cursor_check(const struct cursor *cursor);
void cursor_advance(struct cursor *cursor, uint32_t blocks);

/* Where the cursor is in the namespace's store. */
static inline uint64_t cursor_offset(const struct cursor *cursor)
{
    return cursor->lba * format_stride(&cursor->ns->settings.format);
}

/* These return a status. */
int blocks_load(const struct cursor *cursor, uint32_t blocks, uint8_t *data);
int blocks_save(const struct cursor *cursor, uint32_t blocks, const uint8_t *data);
