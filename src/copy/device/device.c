#include "device.h"

#include "../claim/claim.h"
#include "../descriptor.h"
#include "../identity.h"
#include "reachd/base/block_device.h"

#include <inttypes.h>
#include <linux/blkzoned.h>
#include <linux/fs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <systemd/sd-id128.h>

static bool device_matches(const struct end_request *request, const struct stat *status)
{
    (void)request;
    return S_ISBLK(status->st_mode);
}

/* Such a device is known only for as long as Linux keeps it attached. */
static char *device_fingerprint(const struct end *end)
{
    uint64_t sequence = disk_sequence(end->disk);
    sd_id128_t boot;

    if (!sequence || sd_id128_get_boot(&boot) < 0)
        return NULL;
    return xasprintf("disk %" PRIu64 " of boot " SD_ID128_FORMAT_STR " blocks=%" PRIu32
                     " part=%" PRIu64 "+%" PRIu64,
                     sequence, SD_ID128_FORMAT_VAL(boot), end->format.block_size, end->base,
                     end->size);
}

int device_open(struct end *end, const struct stat *status, struct error *error)
{
    int block_size;
    uint32_t zone_size = 0;
    dev_t device = status->st_rdev;
    int result = descriptor_check_rights(end, error);

    if (result < 0)
        return result;
    if (ioctl(end->fd, BLKGETSIZE64, &end->size) < 0 || ioctl(end->fd, BLKSSZGET, &block_size) < 0)
        return error_set(error, EIO, "cannot get the size of %s: %s", end->name, strerror(errno));
    if (disk_locate(device, &end->disk, &end->base) < 0)
        return error_set(error, EIO, "%s is missing from /sys/dev/block, so it cannot be claimed",
                         end->name);
    if (ioctl(end->fd, BLKGETZONESZ, &zone_size) == 0 && zone_size)
        return error_set(error, ENOTSUP, "%s is a zoned device, which is not supported", end->name);
    end->partition = device == end->disk ? 0 : device;
    end->kind = END_DEVICE;
    end->capabilities = END_EXCLUSIVE | (end->partition ? 0 : END_HAS_TABLE);
    end->number = device;
    end->format.block_size = (uint32_t)block_size;
    end->device = store_identity((struct store){end->disk, 0});
    end->identity = xstrdup(end->device);
    end->fingerprint = device_fingerprint(end);
    descriptor_reopen(end);
    if (end->destination && end->direct_fd < 0 && !disk_is_nvme(device))
        return error_set(error, EIO,
                         "the daemon may not open the destination %s for direct I/O, without which "
                         "Linux could rewrite the sectors around the range",
                         end->name);
    return 0;
}

void device_name_disks(const struct end *end, struct disk_query *query)
{
    query->devices[query->device_count++] = end->disk;
}

int device_claim(struct end *end, struct error *error)
{
    return claim_take(end, &end->storage->disks, error);
}

int device_prepare(struct end *end, struct storage_call *call)
{
    return claim_prepare(end, &end->storage->disks, &call->error);
}

void device_release(struct end *end, const struct storage_call *call)
{
    claim_release(end, &end->storage->disks, call->reread_table);
}

const struct end_ops device_ops = {
    .size = sizeof(struct end),
    .matches = device_matches,
    .open = device_open,
    .name_disks = device_name_disks,
    .claim = device_claim,
    .prepare = device_prepare,
    .release = device_release,
    .access = descriptor_access,
    .check = descriptor_check,
    .start = descriptor_start,
    .classify = descriptor_classify,
    .describe = descriptor_describe,
    .adapt = descriptor_adapt,
};
