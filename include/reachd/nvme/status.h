/*
 * The status of a command: 0, an NVMe status as Linux gives it, or a negative errno from the
 * transport.
 */
#pragma once

#include <stdbool.h>

#define STATUS_DNR 0x4000

/* Type and code together, as status_value() gives them. */
enum {
    STATUS_INVALID_OPCODE = 0x001,
    STATUS_INVALID_FIELD = 0x002,
    STATUS_INVALID_NAMESPACE = 0x00b,
    STATUS_HOST_ID_FORMAT = 0x018,
    STATUS_COMMAND_INTERRUPTED = 0x021,
    STATUS_LBA_OUT_OF_RANGE = 0x080,
    STATUS_NAMESPACE_NOT_READY = 0x082,
    STATUS_RESERVATION_CONFLICT = 0x083,
    STATUS_FORMAT_IN_PROGRESS = 0x084,
    STATUS_SIZE_LIMIT = 0x183,
    STATUS_INCOMPATIBLE = 0x185,
    STATUS_FAST_COPY_NOT_POSSIBLE = 0x186,
    STATUS_OVERLAP = 0x187,
    STATUS_NOT_REACHABLE = 0x188,
    STATUS_INSUFFICIENT_RESOURCES = 0x189,
};

/* These three give 0 for an errno. */
static inline int status_value(int status)
{
    return status > 0 ? status & 0x7ff : 0;
}

static inline int status_type(int status)
{
    return status_value(status) >> 8;
}

static inline int status_code(int status)
{
    return status_value(status) & 0xff;
}

/* Do Not Retry: the same command to the same controller would fail again. */
static inline bool status_has_dnr(int status)
{
    return status > 0 && (status & STATUS_DNR);
}

/* The device will not carry out this command as it is. Some drives say so without DNR. */
static inline bool status_is_refusal(int status)
{
    int value = status_value(status);

    return status_has_dnr(status) || value == STATUS_INVALID_OPCODE ||
           value == STATUS_INVALID_FIELD || value == STATUS_INVALID_NAMESPACE;
}

/* Command Retry Delay: 0 for none, or which of the controller's three delays to wait. */
static inline int status_retry_delay(int status)
{
    return status > 0 ? status >> 11 & 3 : 0;
}

enum status_class {
    STATUS_CLASS_OK,
    STATUS_CLASS_PATH,      /* the path failed, outcome unknown: another path, or later, may do */
    STATUS_CLASS_TRANSIENT, /* the same command may succeed after a pause; never with DNR */
    STATUS_CLASS_BUSY,      /* the device asks for time, as in an outage; never with DNR */
    STATUS_CLASS_DECLINED,  /* only for a Copy: the device will not do it, and the host can */
    STATUS_CLASS_STALE,     /* the namespace is not as it was: detached, shrunk or reformatted */
    STATUS_CLASS_MEDIA,     /* a media or data integrity error; worth a retry unless DNR is set */
    STATUS_CLASS_FATAL,
};

/* `is_copy`: the command was a Copy, for which "invalid opcode" or "invalid field" declines. */
enum status_class status_classify(int status, bool is_copy);

struct status_text {
    char text[128];
};

/*
 * "Namespace Not Reachable (status 188h, do not retry)". Returned by value, so that
 * status_describe(status).text can be an argument of printf.
 */
struct status_text status_describe(int status);
