#include "reachd/control/sealed.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define SEALS (F_SEAL_WRITE | F_SEAL_SHRINK | F_SEAL_GROW)

int sealed_make(const char *what, const void *data, size_t size, struct error *error)
{
    int fd = memfd_create(what, MFD_CLOEXEC | MFD_ALLOW_SEALING);

    if (fd >= 0 && write(fd, data, size) == (ssize_t)size && fcntl(fd, F_ADD_SEALS, SEALS) == 0)
        return fd;
    error_format(error, EIO, "cannot store the %s: %s", what, strerror(errno));
    if (fd >= 0)
        close(fd);
    return -EIO;
}

int sealed_size(const char *what, int fd, uint64_t *size, struct error *error)
{
    int seals = fcntl(fd, F_GET_SEALS);
    struct stat status;

    if (seals < 0 || (seals & SEALS) != SEALS || fstat(fd, &status) < 0)
        return error_set(error, EINVAL,
                         "%s_fd must be a memfd that is sealed against writing, shrinking "
                         "and growing",
                         what);
    *size = (uint64_t)status.st_size;
    return 0;
}

void *sealed_read(const char *what, int fd, size_t size, struct error *error)
{
    void *data = xreallocarray(NULL, MAX(size, 1), 1);

    if (pread(fd, data, size, 0) == (ssize_t)size)
        return data;
    free(data);
    error_format(error, EINVAL, "%s_fd is not open for reading", what);
    return NULL;
}
