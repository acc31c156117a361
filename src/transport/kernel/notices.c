#include "reachd/transport/notices.h"

#include "reachd/nvme/admin.h"
#include "reachd/nvme/member_log.h"
#include "reachd/transport/sysfs.h"

#include <errno.h>
#include <fcntl.h>
#include <libnvme.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

static int run(int fd, struct nvme_command command, void *data, uint32_t length, uint32_t *result)
{
    struct nvme_passthru_cmd passthrough = {
        .opcode = command.opcode,
        .nsid = command.nsid,
        .addr = (uintptr_t)data,
        .data_len = length,
        .cdw10 = command.cdw10,
        .cdw11 = command.cdw11,
    };
    int status = ioctl(fd, NVME_IOCTL_ADMIN_CMD, &passthrough);

    if (result)
        *result = passthrough.result;
    return status < 0 ? -errno : status;
}

/* Clearing one notice may let out the other, which was waiting, so the first log is read twice. */
static void clear_notices(int fd)
{
    static const uint8_t logs[] = {LOG_GROUPS, LOG_ASSOCIATIONS, LOG_GROUPS};
    _Alignas(MEMBER_LOG_HEADER_SIZE) uint8_t header[MEMBER_LOG_HEADER_SIZE];

    for (size_t i = 0; i < sizeof(logs); i++) {
        const struct log_request request = {
            .id = logs[i], .length = sizeof(header), .without_members = true};

        run(fd, command_get_log(&request), header, sizeof(header), NULL);
    }
}

int kernel_disable_notices(const char *controller, uint32_t bits)
{
    char path[SYSFS_PATH_SIZE];
    uint32_t value;

    snprintf(path, sizeof(path), "/dev/%s", controller);

    /* Linux opens only a controller that is live. */
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT || errno == ENXIO || errno == EWOULDBLOCK ? 0 : -errno;

    int status = run(fd, command_get_feature(NVME_FEAT_FID_ASYNC_EVENT), NULL, 0, &value);
    if (!status && (value & bits)) {
        status =
            run(fd, command_set_feature(NVME_FEAT_FID_ASYNC_EVENT, value & ~bits), NULL, 0, NULL);
        clear_notices(fd);
    }
    close(fd);
    return status;
}
