#include "output.h"

#include <fcntl.h>
#include <fnmatch.h>
#include <linux/loop.h>
#include <linux/major.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* Each is opened the wrong way round, so that using it still fails. */
void output_reserve_descriptors(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", fd ? O_RDONLY : O_WRONLY) != fd)
            exit(EXIT_FAILURE);
    }
}

/* Whether `path` is a loop device over `file`, or a partition of one. */
static bool is_loop_over(const char *path, const struct stat *device, const struct stat *file)
{
    unsigned driver = major(device->st_rdev);
    struct loop_info64 loop = {0};

    if (!S_ISBLK(device->st_mode) || (driver != LOOP_MAJOR && driver != BLOCK_EXT_MAJOR))
        return false;

    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;

    bool is_loop = ioctl(fd, LOOP_GET_STATUS64, &loop) == 0;
    close(fd);
    return is_loop && loop.lo_device == file->st_dev && loop.lo_inode == file->st_ino;
}

static bool leads_to(FILE *stream, const char *path)
{
    struct stat output, end;

    if (fstat(fileno(stream), &output) < 0)
        return false;
    if (!S_ISREG(output.st_mode))
        return S_ISBLK(output.st_mode);
    return stat(path, &end) == 0 && ((end.st_dev == output.st_dev && end.st_ino == output.st_ino) ||
                                     is_loop_over(path, &end, &output));
}

void output_avoid(const char *path)
{
    if (leads_to(stderr, path)) {
        stderr = fopen("/dev/null", "we");
        if (!stderr)
            exit(EXIT_FAILURE);
    }
    if (leads_to(stdout, path))
        stdout = stderr;
}

void output_avoid_job(json_object *job)
{
    output_avoid(get_text(get_child(job, "source"), "name"));
    for (size_t i = 0; i < get_count(job, "destinations"); i++)
        output_avoid(get_text(get_item(job, "destinations", i), "name"));
}

static bool appends_to_data(int fd)
{
    struct stat status;

    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_size > 0 &&
           fcntl(fd, F_GETFL) & O_APPEND;
}

bool output_appends_to(const char *path)
{
    if (fnmatch("@(/dev/stdout|/dev/fd/1|/proc/self/fd/1)", path, FNM_EXTMATCH) == 0)
        return appends_to_data(STDOUT_FILENO);
    return fnmatch("@(/dev/stderr|/dev/fd/2|/proc/self/fd/2)", path, FNM_EXTMATCH) == 0 &&
           appends_to_data(STDERR_FILENO);
}
