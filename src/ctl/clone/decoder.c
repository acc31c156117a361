#include "decoder.h"

#include <assert.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#define IMAGE_NAMES "*.@(img|iso|raw|wic|dd|qcow2|vmdk|vhd|vhdx|vdi)?(.gz|.xz|.zst|.bz2)"
#define NOT_CONTENT "@(*/|__MACOSX/*)"

/* The first of a format that is installed is used. The last is the standard one. */
static const struct decoder {
    const char *format, *package;
    const char *arguments[4];
} decoders[] = {
    {"gzip", "pigz", {"pigz", "-dc"}},        {"gzip", "gzip", {"gzip", "-dc"}},
    {"xz", "xz-utils", {"xz", "-dc", "-T0"}}, {"zstd", "zstd", {"zstd", "-dc", "--long=31"}},
    {"bzip2", "lbzip2", {"lbzip2", "-dc"}},   {"bzip2", "bzip2", {"bzip2", "-dc"}},
};

static int start_unzip(struct helper *helper, int file, const char *option, const char *member,
                       struct error *error)
{
    /* With an empty password, it never asks for one. */
    const char *listing[] = {"unzip", option, HELPER_FILE, NULL};
    const char *reading[] = {"unzip", "-P", "", option, HELPER_FILE, member, NULL};

    return helper_start(helper,
                        &(struct helper_command){.arguments = member ? reading : listing,
                                                 .package = "unzip",
                                                 .file = file},
                        error);
}

/* The only file in the list, or else the only one that is named like an image. */
static int choose_member(char *names, const char **out, struct error *error)
{
    size_t files = 0, images = 0;
    const char *file = NULL, *image = NULL;

    for (char *rest, *name = strtok_r(names, "\n", &rest); name;
         name = strtok_r(NULL, "\n", &rest)) {
        if (fnmatch(NOT_CONTENT, name, FNM_EXTMATCH) == 0)
            continue;
        files++;
        file = name;
        if (fnmatch(IMAGE_NAMES, name, FNM_EXTMATCH | FNM_CASEFOLD) == 0) {
            images++;
            image = name;
        }
    }
    *out = files == 1 ? file : images == 1 ? image : NULL;
    if (*out)
        return 0;
    return error_set(error, EINVAL,
                     "the archive holds %zu files, and %zu of them are named like images; choose "
                     "one with unzip -p ARCHIVE NAME | reachctl clone - DST",
                     files, images);
}

/* unzip takes a pattern, and would take a leading dash for an option. */
static char *pattern_for(const char *name)
{
    char *pattern = xcalloc(2 * strlen(name) + 1, 1);

    for (char *out = pattern; *name; *out++ = *name++) {
        if (strchr("[]*?\\-", *name))
            *out++ = '\\';
    }
    return pattern;
}

static int start_zip(struct helper *helper, int file, struct error *error)
{
    int result = start_unzip(helper, file, "-Z1", NULL, error);
    char *names = result == 0 ? helper_read_output(helper) : NULL;
    const char *member;

    if (result == 0 && helper_wait(helper, error) != 0)
        result = error_set(error, EIO, "it is corrupt or cut short: unzip cannot list it");
    helper_close(helper);
    if (result == 0)
        result = choose_member(names, &member, error);
    if (result == 0) {
        char *pattern = pattern_for(member);

        result = start_unzip(helper, file, "-p", pattern, error);
        free(pattern);
    }
    free(names);
    return result;
}

int decoder_start(struct helper *helper, const struct container *container, int input,
                  struct error *error)
{
    const struct decoder *chosen = NULL;

    if (container->kind == CONTAINER_ZIP)
        return start_zip(helper, input, error);
    for (size_t i = 0; i < ARRAY_SIZE(decoders); i++) {
        if (strcmp(decoders[i].format, container->name) == 0 &&
            !(chosen && helper_is_installed(chosen->arguments[0])))
            chosen = &decoders[i];
    }
    assert(chosen);
    return helper_start(helper,
                        &(struct helper_command){.arguments = chosen->arguments,
                                                 .package = chosen->package,
                                                 .input = input},
                        error);
}
