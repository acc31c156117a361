#include "identity.h"

#include "engine.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

#define FILE_PREFIX "file system "

char *store_identity(struct store store)
{
    if (!store.inode)
        return xasprintf("disk %u:%u", major(store.device), minor(store.device));
    return xasprintf(FILE_PREFIX "%u:%u inode %ju", major(store.device), minor(store.device),
                     (uintmax_t)store.inode);
}

/* The wwid finds a namespace that Linux has attached, but that we reach only over TCP. */
static const struct nvme_namespace *namespace_of(struct topology *topology,
                                                 const struct stack_level *level)
{
    struct namespace_window window;
    const struct nvme_namespace *ns;
    struct error ignored;

    if (!level->wwid)
        return NULL;
    if (topology_resolve_device(topology, level->store.device, &window, &ignored) == 0)
        return window.ns;
    TAILQ_FOREACH(ns, topology_namespaces(topology), entry) {
        if (strcmp(ns->wwid, level->wwid) == 0)
            return ns;
    }
    return NULL;
}

void end_set_footprint(struct end *end, const struct stack *stack)
{
    footprint_add(&end->footprint, end->identity,
                  (struct footprint_place){.offset = end->base,
                                           .length = end->partition ? end->size : PLACE_UNBOUNDED});
    for (size_t i = 0; i < stack->count; i++) {
        const struct stack_level *level = &stack->levels[i];
        const struct nvme_namespace *ns = namespace_of(end->engine->topology, level);
        char *identity = ns ? xstrdup(ns->identity) : store_identity(level->store);

        footprint_add(&end->footprint, identity, level->place);
        free(identity);
    }
}

/* Inode numbers are reused, so the time of birth counts too. Journals hold this format. */
char *file_fingerprint(const char *identity, struct timespec born, uint64_t size,
                       const struct timespec *modified)
{
    if (!modified)
        return xasprintf("%s born=%jd.%09ld", identity, (intmax_t)born.tv_sec, born.tv_nsec);
    return xasprintf("%s born=%jd.%09ld size=%" PRIu64 " modified=%jd.%09ld", identity,
                     (intmax_t)born.tv_sec, born.tv_nsec, size, (intmax_t)modified->tv_sec,
                     modified->tv_nsec);
}

/* A file's fingerprint without its file system's number, which a remount may change; or NULL. */
static const char *lasting_part(const char *fingerprint)
{
    bool is_file = fingerprint && strncmp(fingerprint, FILE_PREFIX, strlen(FILE_PREFIX)) == 0;

    return is_file ? strstr(fingerprint, " inode ") : NULL;
}

static size_t length_without_contents(const char *part)
{
    const char *contents = strstr(part, " size=");

    return contents ? (size_t)(contents - part) : strlen(part);
}

bool fingerprints_name_one_file(const char *a, const char *b)
{
    a = lasting_part(a);
    b = lasting_part(b);
    return a && b && length_without_contents(a) == length_without_contents(b) &&
           strncmp(a, b, length_without_contents(a)) == 0;
}

enum end_match end_recognize(const struct end *end, const char *fingerprint)
{
    if (fingerprints_name_one_file(end->fingerprint, fingerprint))
        return strcmp(lasting_part(end->fingerprint), lasting_part(fingerprint)) == 0
                   ? END_SAME
                   : END_MODIFIED;
    if (end->fingerprint && strcmp(end->fingerprint, fingerprint) == 0)
        return END_SAME;
    return end->former_fingerprint && strcmp(end->former_fingerprint, fingerprint) == 0 ? END_SAME
                                                                                        : END_OTHER;
}
