/* Little-endian fields at any alignment. */
#pragma once

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline uint16_t load_le16(const void *field)
{
    uint16_t value;

    memcpy(&value, field, sizeof(value));
    return le16toh(value);
}

static inline uint32_t load_le32(const void *field)
{
    uint32_t value;

    memcpy(&value, field, sizeof(value));
    return le32toh(value);
}

static inline uint64_t load_le64(const void *field)
{
    uint64_t value;

    memcpy(&value, field, sizeof(value));
    return le64toh(value);
}

static inline void store_le16(void *field, uint16_t value)
{
    value = htole16(value);
    memcpy(field, &value, sizeof(value));
}

static inline void store_le32(void *field, uint32_t value)
{
    value = htole32(value);
    memcpy(field, &value, sizeof(value));
}

static inline void store_le64(void *field, uint64_t value)
{
    value = htole64(value);
    memcpy(field, &value, sizeof(value));
}
