#include "reachd/nvme/status.h"

#include "reachd/base/util.h"

#include <errno.h>
#include <libnvme.h>
#include <stdio.h>
#include <string.h>

static enum status_class classify_errno(int code, bool is_copy)
{
    switch (code) {
    case ENOTCONN:
        return STATUS_CLASS_PATH;
    case EAGAIN:
    case EBUSY:
    case EINTR:
    case ENOMEM:
        return STATUS_CLASS_TRANSIENT;
    case EACCES:
    case EINVAL:
    case EOPNOTSUPP:
        return is_copy ? STATUS_CLASS_DECLINED : STATUS_CLASS_FATAL;
    default:
        return STATUS_CLASS_FATAL;
    }
}

static bool declines_copy(int value)
{
    return value == STATUS_INVALID_OPCODE || value == STATUS_INVALID_FIELD ||
           value == STATUS_SIZE_LIMIT ||
           (value >= STATUS_INCOMPATIBLE && value <= STATUS_INSUFFICIENT_RESOURCES);
}

/* A data length that does not fit the block count is how a new block size shows. */
static bool means_stale(int value)
{
    return value == STATUS_INVALID_NAMESPACE || value == STATUS_LBA_OUT_OF_RANGE ||
           value == STATUS_FORMAT_IN_PROGRESS || value == NVME_SC_SGL_INVALID_DATA;
}

static bool means_busy(int value)
{
    return value == STATUS_NAMESPACE_NOT_READY || value == STATUS_COMMAND_INTERRUPTED;
}

enum status_class status_classify(int status, bool is_copy)
{
    if (status <= 0)
        return status ? classify_errno(-status, is_copy) : STATUS_CLASS_OK;
    if (status_type(status) == NVME_SCT_PATH)
        return STATUS_CLASS_PATH;
    if (status_type(status) == NVME_SCT_MEDIA)
        return STATUS_CLASS_MEDIA;
    if (is_copy && declines_copy(status_value(status)))
        return STATUS_CLASS_DECLINED;
    if (means_stale(status_value(status)))
        return STATUS_CLASS_STALE;
    if (status_has_dnr(status))
        return STATUS_CLASS_FATAL;
    return means_busy(status_value(status)) ? STATUS_CLASS_BUSY : STATUS_CLASS_TRANSIENT;
}

/* The name, which may be followed by a colon and an explanation. libnvme lacks the newer ones. */
static const char *status_words(int value)
{
    static const struct {
        int value;
        const char *words;
    } own_words[] = {
        {STATUS_RESERVATION_CONFLICT,
         "Reservation Conflict, because another host had reserved the namespace"},
        {STATUS_INCOMPATIBLE, "Incompatible Namespace or Format"},
        {STATUS_FAST_COPY_NOT_POSSIBLE, "Fast Copy Not Possible"},
        {STATUS_OVERLAP, "Overlapping I/O Range"},
        {STATUS_NOT_REACHABLE, "Namespace Not Reachable"},
        {STATUS_INSUFFICIENT_RESOURCES, "Insufficient Resources"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(own_words); i++) {
        if (own_words[i].value == value)
            return own_words[i].words;
    }

    const char *words = nvme_status_to_string(value, false);
    return words && strcmp(words, "unrecognized") != 0 ? words : "Unknown status";
}

struct status_text status_describe(int status)
{
    struct status_text out;

    if (status == -ENOTCONN) {
        snprintf(out.text, sizeof(out.text), "the path to the controller was lost");
    } else if (status <= 0) {
        snprintf(out.text, sizeof(out.text), "%s", strerror(-status));
    } else {
        const char *words = status_words(status_value(status));

        snprintf(out.text, sizeof(out.text), "%.*s (status %03Xh%s)",
                 (int)MIN(strcspn(words, ":"), 80), words, (unsigned)status_value(status),
                 status_has_dnr(status) ? ", do not retry" : "");
    }
    return out;
}
