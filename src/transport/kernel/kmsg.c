/* The kernel's log, where Linux leaves the notices that it does not know. */
#include "reachd/transport/hints.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

/* A smaller buffer than the longest record fails the read. */
#define RECORD_SIZE 8192

int kmsg_open(void)
{
    int fd = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    char record[RECORD_SIZE];

    if (fd < 0)
        return -errno;
    /* Containers put /dev/null or a terminal there; the log never ends and can always seek. */
    if (lseek(fd, 0, SEEK_END) == 0 && read(fd, record, sizeof(record)) != 0)
        return fd;
    close(fd);
    return -ENODEV;
}

static const char *after(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* "2/0/0 default/read/poll queues", which fabrics put after "mapped ". */
static bool announces_queues(const char *text)
{
    const char *counts = after(text, "mapped ");

    if (!counts)
        counts = text;
    return after(counts + strspn(counts, "0123456789/"), " default/read/poll queues");
}

static void classify(const char *text, struct hint *hint)
{
    const char *result = after(text, "async event result ");

    if (result) {
        hint->kind = HINT_NOTICE;
        hint->notice = (uint32_t)strtoul(result, NULL, 16);
    } else if (after(text, "rescanning namespaces")) {
        hint->kind = HINT_NOTICE;
        hint->notice = HINT_NOTICE_NAMESPACES;
    } else {
        hint->kind = announces_queues(text) ? HINT_RESETTING : HINT_TROUBLE;
    }
}

/* "priority,sequence,time,flags;nvme nvme0: text". No process can write the kernel's facility. */
struct hint kmsg_parse(const char *record)
{
    struct hint hint = {0};
    char *end;
    unsigned long priority = strtoul(record, &end, 10);
    const char *text = strchr(record, ';');

    if (end == record || *end != ',' || priority > LOG_DEBUG || !text)
        return hint;

    const char *name = after(text + 1, "nvme ");
    const char *number = name ? after(name, "nvme") : NULL;
    size_t digits = number ? strspn(number, "0123456789") : 0;

    text = digits ? after(number + digits, ": ") : NULL;
    if (!text || strlen("nvme") + digits >= sizeof(hint.device))
        return hint;
    memcpy(hint.device, name, strlen("nvme") + digits);
    classify(text, &hint);
    return hint;
}

bool kmsg_read(int fd, struct hint *out)
{
    char record[RECORD_SIZE + 1];
    ssize_t length = read(fd, record, RECORD_SIZE);

    if (length <= 0) {
        *out = (struct hint){.kind = HINT_LOST};
        return length < 0 && errno == EPIPE;
    }
    record[length] = '\0';
    *out = kmsg_parse(record);
    return true;
}
