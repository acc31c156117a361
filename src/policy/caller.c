#include "accounts.h"

#include "reachd/base/units.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

#define ENTRY_BYTES_MAX (64 * MIB) /* a group's entry lists all its members */

struct caller caller_copy(const struct caller *caller)
{
    struct caller copy = *caller;

    copy.groups = xcalloc(caller->group_count, sizeof(gid_t));
    if (caller->group_count)
        memcpy(copy.groups, caller->groups, caller->group_count * sizeof(gid_t));
    return copy;
}

void caller_free(struct caller *caller)
{
    free(caller->groups);
    caller->groups = NULL;
    caller->group_count = 0;
}

static bool id_parse(const char *word, uint32_t *out)
{
    struct error ignored;
    uint64_t id;

    if (word[strspn(word, "0123456789")] || number_parse(word, UINT32_MAX - 1, &id, &ignored) < 0)
        return false;
    *out = (uint32_t)id;
    return true;
}

/* By `name`, or by `uid` if that is NULL. The entry points into *buffer, which the caller frees. */
static bool user_find(const char *name, uid_t uid, struct passwd *entry, char **buffer)
{
    struct passwd *found = NULL;
    int result = ERANGE;

    for (size_t size = 4 * KIB; result == ERANGE && size <= ENTRY_BYTES_MAX; size *= 4) {
        *buffer = xreallocarray(*buffer, size, 1);
        result = name ? getpwnam_r(name, entry, *buffer, size, &found)
                      : getpwuid_r(uid, entry, *buffer, size, &found);
    }
    return found;
}

bool user_id_lookup(const char *word, uint32_t *out)
{
    struct passwd entry;
    char *buffer = NULL;

    if (id_parse(word, out))
        return true;

    bool found = user_find(word, 0, &entry, &buffer);
    if (found)
        *out = entry.pw_uid;
    free(buffer);
    return found;
}

bool group_id_lookup(const char *word, uint32_t *out)
{
    struct group entry, *found = NULL;
    int result = ERANGE;

    if (id_parse(word, out))
        return true;
    for (size_t size = 4 * KIB; result == ERANGE && size <= ENTRY_BYTES_MAX; size *= 4) {
        char *buffer = xcalloc(size, 1);

        result = getgrnam_r(word, &entry, buffer, size, &found);
        free(buffer);
    }
    if (found)
        *out = entry.gr_gid;
    return found;
}

static void groups_fill(struct caller *caller, const struct passwd *entry)
{
    int count = 16;
    int room;

    do {
        room = count;
        caller->groups = xreallocarray(caller->groups, (size_t)room, sizeof(gid_t));
    } while (getgrouplist(entry->pw_name, entry->pw_gid, caller->groups, &count) < 0 &&
             count > room);
    caller->group_count = (size_t)MIN(count, room);
}

int caller_lookup(const char *user, struct caller *out, struct error *error)
{
    struct passwd entry;
    char *buffer = NULL;
    uint32_t uid = 0;
    bool numeric = id_parse(user, &uid);
    bool found = user_find(numeric ? NULL : user, uid, &entry, &buffer);

    *out = (struct caller){.uid = found ? entry.pw_uid : uid};
    if (found)
        groups_fill(out, &entry);
    free(buffer);
    if (!found && !numeric)
        return error_set(error, EINVAL, "there is no user \"%.64s\"", user);
    return 0;
}
