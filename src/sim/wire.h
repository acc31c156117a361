/*
 * The numbers of the NVMe specifications. They are written out here, and not taken from src/nvme
 * or libnvme, so that a mistake in the host's encoding is not repeated by its test target.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define IDENTIFY_SIZE 4096
#define HOST_BEHAVIOR_SIZE 512
#define CONNECT_DATA_SIZE 1024
#define PROTECTION_SIZE 8
#define NQN_FIELD_SIZE 256
#define NQN_MAX_LENGTH 223
#define ALL_NAMESPACES UINT32_MAX
#define SPEC_VERSION 0x20100

#define BIT(number) (1U << (number))
#define FORCE_UNIT_ACCESS BIT(30) /* in dword 12 */

/* The status code type times 256, plus the status code. */
enum status {
    SUCCESS = 0,
    INVALID_OPCODE = 0x001,
    INVALID_FIELD = 0x002,
    COMMAND_ID_CONFLICT = 0x003,
    INTERNAL_ERROR = 0x006,
    INVALID_NAMESPACE = 0x00b,
    SEQUENCE_ERROR = 0x00c,
    SGL_LENGTH_INVALID = 0x00f,
    SGL_TYPE_INVALID = 0x011,
    SGL_OFFSET_INVALID = 0x016,
    HOST_ID_INCONSISTENT_FORMAT = 0x018,
    WRITE_PROTECTED = 0x020,
    TRANSIENT_TRANSPORT_ERROR = 0x022,
    LBA_OUT_OF_RANGE = 0x080,
    RESERVATION_CONFLICT = 0x083,
    EVENT_LIMIT_EXCEEDED = 0x105,
    INVALID_LOG_PAGE = 0x109,
    FEATURE_NOT_SAVEABLE = 0x10d,
    INVALID_COMMAND_SET = 0x12c,
    CONNECT_INCOMPATIBLE_FORMAT = 0x180,
    CONNECT_CONTROLLER_BUSY = 0x181,
    CONNECT_INVALID_PARAMETERS = 0x182,
    AUTHENTICATION_REQUIRED = 0x191,
    INVALID_PROTECTION = 0x181,
    SIZE_LIMIT_EXCEEDED = 0x183,
    INCOMPATIBLE_FORMAT = 0x185,
    FAST_COPY_NOT_POSSIBLE = 0x186,
    OVERLAPPING_RANGE = 0x187,
    NOT_REACHABLE = 0x188,
    WRITE_FAULT = 0x280,
    UNRECOVERED_READ = 0x281,
    GUARD_CHECK_ERROR = 0x282,
    APPLICATION_TAG_ERROR = 0x283,
    REFERENCE_TAG_ERROR = 0x284,
    COMPARE_FAILURE = 0x285,
    PATH_PERSISTENT_LOSS = 0x301,
    PATH_INACCESSIBLE = 0x302,
    PATH_IN_TRANSITION = 0x303,

    DO_NOT_RETRY = 0x4000,
    IN_PROGRESS = 0x10000, /* no status: the command calls request_finish() later */
};

enum admin_opcode {
    OPCODE_GET_LOG = 0x02,
    OPCODE_IDENTIFY = 0x06,
    OPCODE_ABORT = 0x08,
    OPCODE_SET_FEATURES = 0x09,
    OPCODE_GET_FEATURES = 0x0a,
    OPCODE_ASYNC_EVENT = 0x0c,
    OPCODE_KEEP_ALIVE = 0x18,
    OPCODE_GET_LBA_STATUS = 0x86,
};

enum io_opcode {
    OPCODE_FLUSH = 0x00,
    OPCODE_WRITE = 0x01,
    OPCODE_READ = 0x02,
    OPCODE_COMPARE = 0x05,
    OPCODE_WRITE_ZEROES = 0x08,
    OPCODE_REGISTER = 0x0d,
    OPCODE_REPORT = 0x0e,
    OPCODE_ACQUIRE = 0x11,
    OPCODE_RELEASE = 0x15,
    OPCODE_COPY = 0x19,
};

enum fabrics_type {
    FABRICS_PROPERTY_SET = 0x00,
    FABRICS_CONNECT = 0x01,
    FABRICS_PROPERTY_GET = 0x04,
    FABRICS_AUTHENTICATION_SEND = 0x05,
    FABRICS_AUTHENTICATION_RECEIVE = 0x06,
};

enum log_id {
    LOG_ID_SUPPORTED = 0x00,
    LOG_ID_ERRORS = 0x01,
    LOG_ID_HEALTH = 0x02,
    LOG_ID_FIRMWARE = 0x03,
    LOG_ID_CHANGED_NAMESPACES = 0x04,
    LOG_ID_EFFECTS = 0x05,
    LOG_ID_ANA = 0x0c,
    LOG_ID_GROUPS = 0x1a,
    LOG_ID_ASSOCIATIONS = 0x1b,
    LOG_ID_DISCOVERY = 0x70,
};

enum command_set {
    SET_NVM,
    SET_KEY_VALUE,
    SET_ZONED,
    SET_MEMORY,
    SET_COMPUTE,
    SET_COUNT
};

/* Little-endian fields of `size` bytes, at any alignment. */
static inline void field_put(uint8_t *at, size_t size, uint64_t value)
{
    for (size_t i = 0; i < size; i++)
        at[i] = (uint8_t)(value >> 8 * i);
}

static inline uint64_t field_get(const uint8_t *at, size_t size)
{
    uint64_t value = 0;

    for (size_t i = 0; i < size; i++)
        value |= (uint64_t)at[i] << 8 * i;
    return value;
}
