/*
 * libnvme's directory scans and attribute reads only. Its tree scan is of no use here: it sends
 * Identify to every namespace in turn, and waits for each.
 */
#include "reachd/transport/sysfs.h"

#include "reachd/base/attribute.h"
#include "reachd/base/digest.h"
#include "reachd/base/util.h"
#include "reachd/transport/tcp.h"

#include <errno.h>
#include <fcntl.h>
#include <libnvme.h>
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SYSFS_SUBSYSTEMS "/sys/class/nvme-subsystem"
#define SYSFS_GENERICS "/sys/class/nvme-generic"
#define SYSFS_BLOCKS "/sys/class/block"

/* What one bio holds. Metadata and registered buffers cannot span several. */
#define MAX_SEGMENTS 256

static void join(char out[SYSFS_PATH_SIZE], const char *directory, const char *name)
{
    if (snprintf(out, SYSFS_PATH_SIZE, "%s/%s", directory, name) >= SYSFS_PATH_SIZE)
        out[0] = '\0';
}

static bool copy_name(char *out, size_t size, const char *text)
{
    if (!text || strlen(text) >= size)
        return false;
    memcpy(out, text, strlen(text) + 1);
    return true;
}

/* sysfs does not reuse inode numbers. 0 if there is no such directory. */
static ino_t incarnation_of(const char *directory)
{
    struct stat status;

    return stat(directory, &status) == 0 ? status.st_ino : 0;
}

static void free_entries(struct dirent **entries, int count)
{
    for (int i = 0; i < count; i++)
        free(entries[i]);
    free((void *)entries);
}

size_t sysfs_list_controllers(struct sysfs_controller **out)
{
    struct dirent **entries = NULL;
    int found = nvme_scan_ctrls(&entries);
    size_t count = 0;

    *out = xcalloc((size_t)MAX(found, 1), sizeof(**out));
    for (int i = 0; i < found; i++) {
        struct sysfs_controller *controller = &(*out)[count];
        char directory[SYSFS_PATH_SIZE];

        join(directory, SYSFS_CONTROLLERS, entries[i]->d_name);
        controller->incarnation = incarnation_of(directory);
        if (controller->incarnation &&
            copy_name(controller->name, sizeof(controller->name), entries[i]->d_name))
            count++;
    }
    free_entries(entries, found);
    return count;
}

/* From malloc; NULL if the controller has no such attribute. */
static char *sysfs_controller_text(const char *controller, const char *attribute)
{
    char directory[SYSFS_PATH_SIZE];

    join(directory, SYSFS_CONTROLLERS, controller);
    return nvme_get_attr(directory, attribute);
}

static bool sysfs_controller_says(const char *controller, const char *attribute, const char *value)
{
    char *text = sysfs_controller_text(controller, attribute);
    bool equal = text && strcmp(text, value) == 0;

    free(text);
    return equal;
}

bool sysfs_controller_does_io(const char *controller)
{
    return !sysfs_controller_says(controller, "cntrltype", "discovery") &&
           !sysfs_controller_says(controller, "cntrltype", "admin");
}

bool sysfs_controller_is_pcie(const char *controller)
{
    return sysfs_controller_says(controller, "transport", "pcie");
}

char *url_from_address(const char *address, const char *nqn)
{
    char host[256], port[16];

    if (sscanf(address, "traddr=%255[^,],trsvcid=%15[0-9]", host, port) != 2)
        return NULL;
    return tcp_url_format(host, (unsigned)strtoul(port, NULL, 10), nqn);
}

char *sysfs_controller_url(const char *controller)
{
    if (!sysfs_controller_says(controller, "transport", "tcp"))
        return NULL;

    char *address = sysfs_controller_text(controller, "address");
    char *nqn = sysfs_controller_text(controller, "subsysnqn");
    char *url = address && nqn ? url_from_address(address, nqn) : NULL;

    free(address);
    free(nqn);
    return url;
}

void sysfs_controller_subsystem(const char *controller, char out[SYSFS_NAME_SIZE])
{
    struct dirent **entries = NULL;
    int found = nvme_scan_subsystems(&entries);

    out[0] = '\0';
    for (int i = 0; i < found && !out[0]; i++) {
        char subsystem[SYSFS_PATH_SIZE], member[SYSFS_PATH_SIZE];

        join(subsystem, SYSFS_SUBSYSTEMS, entries[i]->d_name);
        join(member, subsystem, controller);
        if (incarnation_of(member))
            copy_name(out, SYSFS_NAME_SIZE, entries[i]->d_name);
    }
    free_entries(entries, found);
}

/* A hidden disk has a directory and no device number. */
static void read_node(const char *parent, const char *name, struct sysfs_node *out)
{
    *out = (struct sysfs_node){0};
    join(out->directory, parent, name);
    out->incarnation = incarnation_of(out->directory);

    dev_t device = attribute_device(AT_FDCWD, out->directory, "dev");

    if (device && !attribute_number(AT_FDCWD, out->directory, "hidden") &&
        snprintf(out->path, sizeof(out->path), "/dev/%s", name) < (int)sizeof(out->path))
        out->device = device;
    else
        out->path[0] = '\0';
}

void sysfs_controller_node(const char *controller, struct sysfs_node *out)
{
    read_node(SYSFS_CONTROLLERS, controller, out);
}

/* A multipath node with no path just now cannot say; Linux checks each command's NSID anyway. */
static bool leads_to(int fd, uint32_t nsid)
{
    uint32_t found = 0;

    return nvme_get_nsid(fd, &found) == 0 ? found == nsid : errno == EWOULDBLOCK;
}

int sysfs_node_open(const struct sysfs_node *node, uint32_t nsid)
{
    struct stat status;
    int fd = open(node->path, O_RDWR | O_CLOEXEC | O_NOCTTY);

    if (fd < 0)
        return -errno;
    if (fstat(fd, &status) == 0 && S_ISCHR(status.st_mode) && status.st_rdev == node->device &&
        (!nsid || leads_to(fd, nsid)) && incarnation_of(node->directory) == node->incarnation)
        return fd;
    close(fd);
    return -ESTALE;
}

uint32_t transfer_limit(uint64_t max_hw_sectors_kb, uint64_t max_segments, uint64_t page_size)
{
    /* A buffer that starts within a page touches one page more than it fills. */
    uint64_t pages = MAX(MIN(max_segments, MAX_SEGMENTS), 2) - 1;

    return (uint32_t)MIN(MIN(max_hw_sectors_kb, GIB / KIB) * KIB, pages * page_size);
}

/*
 * Disks are nvme<A>n<H>, with ng<controller>n<H> beside them, or paths nvme<S>c<C>n<H> to the
 * subsystem's nvme<S>n<H> and ng<S>n<H>. H is a number of Linux's own, not the NSID.
 */
static void find_nodes(const char *controller, const char *disk, struct sysfs_namespace *out)
{
    const char *owner = disk + strlen("nvme");
    const char *head = strrchr(disk, 'n');
    int owner_length = (int)strspn(owner, "0123456789");
    char name[SYSFS_PATH_SIZE];

    out->multipath = owner[owner_length] == 'c';
    (void)snprintf(name, sizeof(name), "nvme%.*s%.16s", owner_length, owner, head);
    read_node(SYSFS_BLOCKS, name, &out->block);
    if (out->multipath)
        (void)snprintf(name, sizeof(name), "ng%.*s%.16s", owner_length, owner, head);
    else
        (void)snprintf(name, sizeof(name), "ng%s%.16s", controller + strlen("nvme"), head);
    read_node(SYSFS_GENERICS, name, &out->generic);
}

/* False if it is only half there, or was replaced meanwhile. */
static bool read_namespace(const char *controller, const char *disk, struct sysfs_namespace *out)
{
    char parent[SYSFS_PATH_SIZE], directory[SYSFS_PATH_SIZE];

    join(parent, SYSFS_CONTROLLERS, controller);
    join(directory, parent, disk);

    ino_t incarnation = incarnation_of(directory);
    char *wwid = nvme_get_attr(directory, "wwid");
    bool named = copy_name(out->wwid, sizeof(out->wwid), wwid);

    free(wwid);
    out->nsid = (uint32_t)attribute_number(AT_FDCWD, directory, "nsid");
    out->max_transfer =
        transfer_limit(attribute_number(AT_FDCWD, directory, "queue/max_hw_sectors_kb"),
                       attribute_number(AT_FDCWD, directory, "queue/max_segments"),
                       (uint64_t)sysconf(_SC_PAGESIZE));
    out->avoid_write_zeroes =
        !attribute_number(AT_FDCWD, directory, "queue/write_zeroes_max_bytes");
    find_nodes(controller, disk, out);
    return named && out->nsid && out->max_transfer && incarnation_of(directory) == incarnation;
}

static int is_disk(const struct dirent *entry)
{
    return nvme_namespace_filter(entry) || nvme_paths_filter(entry);
}

static int by_nsid(const void *a, const void *b)
{
    const struct sysfs_namespace *first = a, *second = b;

    return COMPARE(first->nsid, second->nsid);
}

size_t sysfs_list_namespaces(const char *controller, struct sysfs_namespace **out)
{
    char directory[SYSFS_PATH_SIZE];
    struct dirent **entries = NULL;
    size_t count = 0;

    join(directory, SYSFS_CONTROLLERS, controller);

    int found = scandir(directory, &entries, is_disk, NULL);

    *out = xcalloc((size_t)MAX(found, 1), sizeof(**out));
    for (int i = 0; i < found; i++)
        count += read_namespace(controller, entries[i]->d_name, &(*out)[count]);
    free_entries(entries, found);
    qsort(*out, count, sizeof(**out), by_nsid);
    return count;
}

struct sysfs_ana sysfs_read_ana(const char *controller)
{
    char parent[SYSFS_PATH_SIZE], directory[SYSFS_PATH_SIZE];
    struct dirent **entries = NULL;
    struct sysfs_ana ana = {0};

    join(parent, SYSFS_CONTROLLERS, controller);

    int found = scandir(parent, &entries, nvme_paths_filter, alphasort);

    for (int i = 0; i < found; i++) {
        join(directory, parent, entries[i]->d_name);

        char *state = nvme_get_attr(directory, "ana_state");

        if (state) {
            ana.paths++;
            ana.digest = digest_text(digest_text(ana.digest, entries[i]->d_name), state);
        }
        free(state);
    }
    free_entries(entries, found);
    return ana;
}

bool passthrough_is_permitted(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

    return syscall(SYS_capget, &header, sets) == 0 &&
           (sets[CAP_TO_INDEX(CAP_SYS_ADMIN)].effective & CAP_TO_MASK(CAP_SYS_ADMIN));
}
