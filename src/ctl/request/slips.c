#include "slips.h"

#include "reachd/base/suggest.h"
#include "reachd/base/units.h"

#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define AS_FILE "; for a file of that name, write ./%.100s"

static const struct slip {
    const char *pattern; /* for fnmatch(), with extended patterns and in any letter case */
    const char *hint;
    bool even_if_it_exists; /* the same slip may have made the file before */
} slips[] = {
    {"@(if|of)=*",
     "is an operand of dd: write the source and then the destination, without if= "
     "and of=",
     true},
    {"@(bs|ibs|obs|cbs)=*",
     "is an operand of dd: leave it out, since reachd chooses the size of its "
     "commands",
     true},
    {"count=*", "is an operand of dd: use --length, which counts bytes", true},
    {"@(skip|iseek)=*", "is an operand of dd: use --src-offset, which counts bytes", true},
    {"@(seek|oseek)=*", "is an operand of dd: use --dst-offset, which counts bytes", true},
    {"@(conv|iflag|oflag|status)=*",
     "is an operand of dd: leave it out, since every copy is flushed "
     "and no file is truncated without --truncate",
     true},
    {"nsid[.=]+([0-9])*([-,.0-9])", "is not a namespace: write nsid: with a colon", true},
    {"nsid[.=]@(0x+([0-9a-f])|+([0-9a-f])h)", "is not a namespace: write nsid: with a colon", true},
    {"@(length|rate|src[-_]offset|dst[-_]offset)=*", "looks like an option without its two dashes",
     false},
    {"@(–|—|−)*", "begins with a typographic dash: an option begins with two plain ones", false},
    {"*@(\\*|{*..*}|{*,*})*", "is a pattern that the shell did not expand", false},
};

/* For a word with a slash, such as of=/dev/sdb, that is its first directory. */
static bool start_exists(const char *word)
{
    char *start = xasprintf("%.*s", (int)strcspn(word, "/"), word);
    bool exists = access(start, F_OK) == 0;

    free(start);
    return exists;
}

/* Such as 1.5G. A plain 2026.12 may well be the name of a file. */
static bool is_size_with_fraction(const char *word)
{
    struct error ignored;
    uint64_t size;

    return fnmatch("+([0-9]).+([0-9])[kmgt]*", word, FNM_EXTMATCH | FNM_CASEFOLD) == 0 &&
           size_parse(word, &size, &ignored) == 0;
}

int slip_check(const char *word, struct error *error)
{
    bool exists = start_exists(word);

    if (*word == '/' || (exists && strchr(word, '/')))
        return 0;
    for (size_t i = 0; i < ARRAY_SIZE(slips); i++) {
        if ((!exists || slips[i].even_if_it_exists) &&
            fnmatch(slips[i].pattern, word, FNM_EXTMATCH | FNM_CASEFOLD) == 0)
            return error_set(error, ENOENT, "\"%.100s\" %s" AS_FILE, word, slips[i].hint, word);
    }
    if (!exists && is_size_with_fraction(word))
        return error_set(error, ENOENT,
                         "\"%.100s\" looks like a size: did you mean --length %.100s?", word, word);
    return 0;
}

void slip_explain_unknown(const char *word, bool is_source, const char *const *aliases,
                          struct error *error)
{
    char *device = xasprintf("/dev/%s", word);
    const char *alias = suggest_word(word, aliases);
    struct stat status;

    if (stat(word, &status) == 0 && S_ISDIR(status.st_mode))
        error_format(error, ENOENT, "%.100s is a directory: name a file, such as %.100s/disk.img",
                     word, word);
    else if (fnmatch("+([0-9])", word, FNM_EXTMATCH) == 0)
        error_format(error, ENOENT, "\"%.100s\" is not a name: did you mean nsid:%.100s?", word,
                     word);
    else if (stat(device, &status) == 0 && (S_ISBLK(status.st_mode) || S_ISCHR(status.st_mode)))
        error_format(error, ENOENT, "\"%.100s\" is not a name: did you mean %.100s?", word, device);
    else if (alias)
        error_format(error, ENOENT, "there is no alias \"%.100s\": did you mean %s?", word, alias);
    else if (slip_check(word, error) == 0)
        error_format(error, ENOENT, "there is no alias or file \"%.100s\": %s%.100s", word,
                     is_source ? "\"reachctl list\" shows the namespaces"
                               : "for a new file, write ./",
                     is_source ? "" : word);
    free(device);
}
