/*
 * What Linux says of its NVMe controllers. None of this sends a command, so a hung controller
 * cannot hang it; but sysfs takes locks, so all of it stays off the loop.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define SYSFS_CONTROLLERS "/sys/class/nvme"
#define SYSFS_NAME_SIZE 48
#define SYSFS_PATH_SIZE 160

struct sysfs_controller {
    char name[SYSFS_NAME_SIZE]; /* "nvme0" */
    ino_t incarnation;          /* differs between controllers that take the same name in turn */
};

/* The count, which is 0 without the driver. The caller frees `*out`. */
size_t sysfs_list_controllers(struct sysfs_controller **out);

/* False for discovery and administrative controllers. */
bool sysfs_controller_does_io(const char *controller);
bool sysfs_controller_is_pcie(const char *controller);
/* The tcp:// address of a live controller, from malloc; NULL for other transports. */
char *sysfs_controller_url(const char *controller);
/* "nvme-subsys0", or empty until Linux has identified the controller. */
void sysfs_controller_subsystem(const char *controller, char out[SYSFS_NAME_SIZE]);

/* A device node, and the sysfs directory that stands behind it. */
struct sysfs_node {
    char path[SYSFS_NAME_SIZE]; /* under /dev; empty if Linux made no such device */
    char directory[SYSFS_PATH_SIZE];
    dev_t device;
    ino_t incarnation;
};

void sysfs_controller_node(const char *controller, struct sysfs_node *out);

/*
 * Opens a character device, and makes sure that it is still the one that sysfs described and, if
 * `nsid` is not 0, that it leads to that namespace. -ESTALE if not.
 */
int sysfs_node_open(const struct sysfs_node *node, uint32_t nsid);

/* A namespace as one controller sees it. */
struct sysfs_namespace {
    uint32_t nsid;
    char wwid[SYSFS_PATH_SIZE];
    bool multipath; /* the nodes are the subsystem's, and Linux picks a path for each command */
    struct sysfs_node generic, block;
    uint32_t max_transfer;
    bool avoid_write_zeroes;
};

/* The count. They come in order of NSID, and the caller frees `*out`. */
size_t sysfs_list_namespaces(const char *controller, struct sysfs_namespace **out);

/* The ANA states of a controller's paths. */
struct sysfs_ana {
    size_t paths; /* 0 without ANA */
    uint64_t digest;
};

struct sysfs_ana sysfs_read_ana(const char *controller);

/* The largest transfer that a queue takes from any buffer, however its pages lie. */
uint32_t transfer_limit(uint64_t max_hw_sectors_kb, uint64_t max_segments, uint64_t page_size);

/* From the `address` attribute of an NVMe/TCP controller. From malloc; NULL if it is malformed. */
char *url_from_address(const char *address, const char *nqn);

/* Whether this process has CAP_SYS_ADMIN, which passthrough needs. */
bool passthrough_is_permitted(void);
