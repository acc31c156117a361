#include "writer.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* As far as a text is padded. A map shrinks by less than this between two checkpoints. */
#define MOST_PADDING (16 * MIB)

static int write_whole(int fd, const char *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t written = pwrite(fd, data + done, length - done, (off_t)(offset + done));

        if (written < 0)
            return -1;
        done += (size_t)written;
    }
    return 0;
}

/*
 * A descriptor cannot be renamed, so the file is changed in place. Empty lines cover the rest of a
 * longer old text in the same write, so that a crash before the truncation leaves a valid file.
 */
static int replace(int fd, uint64_t offset, const char *text)
{
    struct stat status;
    size_t length = strlen(text);

    if (fstat(fd, &status) < 0)
        return -1;
    if (status.st_nlink == 0) {
        errno = ENOENT;
        return -1;
    }

    uint64_t end = offset + length, size = (uint64_t)status.st_size;
    size_t padding = size > end ? MIN(size - end, MOST_PADDING) : 0;
    char *padded = xreallocarray(NULL, length + padding + 1, 1);
    memset(stpcpy(padded, text), '\n', padding);

    int result = write_whole(fd, padded, length + padding, offset);
    free(padded);
    if (result == 0 && padding)
        result = ftruncate(fd, (off_t)end);
    return result < 0 ? result : fdatasync(fd);
}

int report_file_write(const struct end *file, uint64_t offset, const char *text,
                      struct error *error)
{
    if (replace(file->fd, offset, text) == 0)
        return 0;
    return error_set(error, EIO, "cannot write %s: %s", file->name,
                     errno == ENOENT ? "it was deleted or replaced" : strerror(errno));
}
