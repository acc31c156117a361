/* Device events straight from the kernel. libsystemd's monitor hears only what udevd passes on. */
#include "reachd/transport/hints.h"

#include <errno.h>
#include <linux/netlink.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#define KERNEL_GROUP 1
#define MESSAGE_SIZE 8192
#define QUEUE_BYTES (1 << 20)

int uevent_open(void)
{
    struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = KERNEL_GROUP};
    int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_KOBJECT_UEVENT);
    int size = QUEUE_BYTES;

    if (fd < 0)
        return -errno;
    /* A smaller queue only makes an overrun likelier. */
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
    if (bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0)
        return fd;

    int result = -errno;

    close(fd);
    return result;
}

/* Empty if there is no such key. */
static const char *value_of(const char *message, size_t length, const char *key)
{
    size_t key_length = strlen(key);

    for (const char *pair = message; pair < message + length; pair += strlen(pair) + 1) {
        if (strncmp(pair, key, key_length) == 0 && pair[key_length] == '=')
            return pair + key_length + 1;
    }
    return "";
}

/* Takes the last part of the first `length` bytes of a path, if that is an NVMe device's name. */
static bool name_device(struct hint *hint, const char *path, size_t length)
{
    const char *slash = memrchr(path, '/', length);
    size_t name_length = slash ? (size_t)(path + length - slash) - 1 : 0;

    if (!name_length || name_length >= sizeof(hint->device) ||
        strncmp(slash + 1, "nvme", strlen("nvme")) != 0)
        return false;
    memcpy(hint->device, slash + 1, name_length);
    return true;
}

static void classify_controller(const char *message, size_t length, struct hint *hint)
{
    const char *notice = value_of(message, length, "NVME_AEN");

    if (strcmp(value_of(message, length, "NVME_EVENT"), "connected") == 0) {
        hint->kind = HINT_CONNECTED;
    } else if (notice[0]) {
        hint->kind = HINT_NOTICE;
        hint->notice = (uint32_t)strtoul(notice, NULL, 16);
    } else {
        hint->kind = HINT_CONTROLLER;
    }
}

struct hint uevent_parse(const char *message, size_t length)
{
    const char *subsystem = value_of(message, length, "SUBSYSTEM");
    const char *path = value_of(message, length, "DEVPATH");
    const char *last = strrchr(path, '/');
    bool is_disk = strcmp(subsystem, "block") == 0 &&
                   strcmp(value_of(message, length, "DEVTYPE"), "disk") == 0;
    struct hint hint = {0};

    if (strcmp(subsystem, "nvme") == 0) {
        if (name_device(&hint, path, strlen(path)))
            classify_controller(message, length, &hint);
    } else if (is_disk || strcmp(subsystem, "nvme-generic") == 0) {
        if (last && name_device(&hint, path, (size_t)(last - path))) {
            hint.kind = HINT_NOTICE;
            hint.notice = HINT_NOTICE_NAMESPACES;
        }
    }
    return hint;
}

bool uevent_read(int fd, struct hint *out)
{
    char message[MESSAGE_SIZE + 1];
    struct sockaddr_nl sender = {0};
    socklen_t size = sizeof(sender);
    ssize_t length = recvfrom(fd, message, MESSAGE_SIZE, 0, (struct sockaddr *)&sender, &size);

    if (length < 0) {
        *out = (struct hint){.kind = HINT_LOST};
        return errno == ENOBUFS;
    }
    message[length] = '\0';
    /* Only the kernel has port 0. */
    *out = sender.nl_pid == 0 ? uevent_parse(message, (size_t)length) : (struct hint){0};
    return true;
}
