#include "container.h"

#include <fnmatch.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#define UNPACK "unpack it, and clone the image inside"
#define CONVERT "convert it with qemu-img convert"

static const struct container containers[] = {
    {"raw", CONTAINER_RAW, "a raw image", "raw", NULL},
    {"qcow2", CONTAINER_IMAGE, "a qcow2 image", "qcow2", "qcow2"},
    {"vmdk", CONTAINER_IMAGE, "a VMDK image", "vmdk", "vmdk"},
    {"vhd", CONTAINER_IMAGE, "a VHD image", "@(vhd|vpc)", "vpc"},
    {"vhdx", CONTAINER_IMAGE, "a VHDX image", "vhdx", "vhdx"},
    {"vdi", CONTAINER_IMAGE, "a VDI image", "vdi", "vdi"},
    {"gzip", CONTAINER_COMPRESSED, "compressed with gzip", "gz", NULL},
    {"xz", CONTAINER_COMPRESSED, "compressed with xz", "xz", NULL},
    {"zstd", CONTAINER_COMPRESSED, "compressed with zstd", "zst", NULL},
    {"bzip2", CONTAINER_COMPRESSED, "compressed with bzip2", "bz2", NULL},
    {"zip", CONTAINER_ZIP, "a zip archive", "zip", NULL},
    {"tar", CONTAINER_FOREIGN, "a tar or OVA archive", "@(tar|tgz|ova)", UNPACK},
    {"7z", CONTAINER_FOREIGN, "a 7-Zip archive", "7z", UNPACK},
    {"rar", CONTAINER_FOREIGN, "a RAR archive", "rar", UNPACK},
    {"lz4", CONTAINER_FOREIGN, "compressed with lz4", "lz4",
     "pipe it through lz4 -dc into reachctl clone -"},
    {"qed", CONTAINER_FOREIGN, "a QED image", "qed", CONVERT},
    {"qcow", CONTAINER_FOREIGN, "a qcow image of version 1", "qcow", CONVERT},
    {"simg", CONTAINER_FOREIGN, "an Android sparse image", "simg", "convert it with simg2img"},
    {"partclone", CONTAINER_FOREIGN, "a Partclone image", "pcl",
     "restore it with partclone.restore"},
    {"html", CONTAINER_FOREIGN, "a web page", "html", "download the image again"},
};

const struct container *const raw_container = &containers[0];

#define MAGIC(name, offset, bytes)             \
    {                                          \
        name, offset, bytes, sizeof(bytes) - 1 \
    }

/* The first that matches counts. */
static const struct magic {
    const char *container;
    size_t offset;
    const char *bytes;
    size_t size;
} magics[] = {
    MAGIC("qcow", 0, "QFI\xfb\0\0\0\1"),
    MAGIC("qcow2", 0, "QFI\xfb"),
    MAGIC("vmdk", 0, "KDMV"),
    MAGIC("vmdk", 0, "COWD"),
    MAGIC("vmdk", 0, "# Disk DescriptorFile"),
    MAGIC("vmdk", 0, "\xef\xbb\xbf# Disk DescriptorFile"),
    MAGIC("vhd", 0, "conectix"),
    MAGIC("vhdx", 0, "vhdxfile"),
    MAGIC("vdi", 64, "\x7f\x10\xda\xbe"),
    MAGIC("gzip", 0, "\x1f\x8b\x08"),
    MAGIC("xz", 0, "\xfd\x37zXZ\0"),
    MAGIC("zstd", 0, "\x28\xb5\x2f\xfd"),
    MAGIC("zstd", 0, "\x50\x2a\x4d\x18"), /* pzstd begins with a skippable frame */
    MAGIC("bzip2", 4, "1AY&SY"),
    MAGIC("zip", 0, "PK\3\4"),
    MAGIC("tar", 257, "ustar"),
    MAGIC("7z", 0, "7z\xbc\xaf\x27\x1c"),
    MAGIC("rar", 0, "Rar!\x1a\x07"),
    MAGIC("lz4", 0, "\x04\x22\x4d\x18"),
    MAGIC("qed", 0, "QED\0"),
    MAGIC("simg", 0, "\x3a\xff\x26\xed"),
    MAGIC("partclone", 0, "partclone-image"),
    MAGIC("html", 0, "<!DOCTYPE html"),
    MAGIC("html", 0, "<!DOCTYPE HTML"),
    MAGIC("html", 0, "<!doctype html"),
    MAGIC("html", 0, "<html"),
};

static const struct container *find(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(containers); i++) {
        if (strcasecmp(containers[i].name, name) == 0)
            return &containers[i];
    }
    return NULL;
}

static const struct container *find_by_extension(const char *extension)
{
    for (size_t i = 0; i < ARRAY_SIZE(containers); i++) {
        if (fnmatch(containers[i].extensions, extension, FNM_EXTMATCH | FNM_CASEFOLD) == 0)
            return &containers[i];
    }
    return NULL;
}

const struct container *container_of_head(const uint8_t *head, size_t size)
{
    for (const struct magic *magic = magics; magic < magics + ARRAY_SIZE(magics); magic++) {
        if (magic->offset + magic->size <= size &&
            memcmp(head + magic->offset, magic->bytes, magic->size) == 0)
            return find(magic->container);
    }
    return raw_container;
}

static const struct container *container_at(int fd, off_t offset)
{
    uint8_t bytes[CONTAINER_HEAD_SIZE];
    ssize_t size = pread(fd, bytes, sizeof(bytes), offset);

    return container_of_head(bytes, (size_t)MAX(size, 0));
}

const struct container *container_of_file(int fd)
{
    const struct container *found = container_at(fd, 0), *vhd = find("vhd");
    struct stat status;

    /* A VHD of fixed size is a raw image with a footer. */
    if (found == raw_container && fstat(fd, &status) == 0 && status.st_size > CONTAINER_HEAD_SIZE &&
        container_at(fd, status.st_size - CONTAINER_HEAD_SIZE) == vhd)
        return vhd;
    return found;
}

const struct container *container_of_path(const char *path)
{
    const char *dot = strrchr(path, '.');

    return (dot ? find_by_extension(dot + 1) : NULL) ?: raw_container;
}

const struct container *container_named(const char *name)
{
    const struct container *found = find(name) ?: find_by_extension(name);

    return found && found->kind != CONTAINER_FOREIGN ? found : NULL;
}
