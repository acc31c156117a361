#include "survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int compare_nsid(const void *key, const void *item)
{
    uint32_t nsid = *(const uint32_t *)key;
    const struct attachment *attachment = item;

    return COMPARE(nsid, attachment->facts.nsid);
}

const struct attachment *attachments_find(const struct attachments *attachments, uint32_t nsid)
{
    if (!attachments->count)
        return NULL;
    return bsearch(&nsid, attachments->items, attachments->count, sizeof(*attachments->items),
                   compare_nsid);
}

bool attachments_use(const struct attachments *attachments, const struct node *node)
{
    for (size_t i = 0; i < attachments->count; i++) {
        if (attachments->items[i].node == node)
            return true;
    }
    return false;
}

void attachments_release(struct attachments *attachments)
{
    for (size_t i = 0; i < attachments->count; i++)
        node_release(attachments->items[i].node);
    free(attachments->items);
    *attachments = (struct attachments){0};
}

/* False if the namespace cannot be addressed. */
static bool open_namespace(struct survey *survey, struct attachment *attachment)
{
    const struct sysfs_namespace *facts = &attachment->facts;
    const struct attachment *known = attachments_find(survey->known, facts->nsid);

    if (!facts->generic.path[0])
        return false;
    if (known && known->facts.generic.incarnation == facts->generic.incarnation) {
        attachment->node = known->node;
        return true;
    }
    attachment->fd = sysfs_node_open(&facts->generic, facts->nsid);
    if (attachment->fd < 0)
        error_format(&survey->unopened, -attachment->fd, "cannot open %s for namespace %u: %s",
                     facts->generic.path, facts->nsid, strerror(-attachment->fd));
    return attachment->fd >= 0;
}

static void open_namespaces(struct survey *survey)
{
    struct attachments *found = &survey->found;
    struct sysfs_namespace *listed;
    size_t count = sysfs_list_namespaces(survey->controller->name, &listed);

    found->items = xcalloc(count, sizeof(*found->items));
    for (size_t i = 0; i < count; i++) {
        found->items[found->count] = (struct attachment){.facts = listed[i], .fd = -1};
        found->count += open_namespace(survey, &found->items[found->count]);
    }
    free(listed);
}

static void open_admin(struct survey *survey)
{
    const char *name = survey->controller->name;
    struct sysfs_node node;

    sysfs_controller_node(name, &node);
    node.incarnation = survey->controller->incarnation;
    survey->admin_fd = sysfs_node_open(&node, 0);
    survey->is_pcie = sysfs_controller_is_pcie(name);
    survey->url = sysfs_controller_url(name);
    sysfs_controller_subsystem(name, survey->subsystem);
}

void survey_run(struct survey *survey)
{
    survey->ana = sysfs_read_ana(survey->controller->name);
    if (survey->ana_only)
        return;
    survey->does_io = sysfs_controller_does_io(survey->controller->name);
    if (!survey->does_io)
        return;
    if (survey->wants_admin)
        open_admin(survey);
    if (!survey->wants_admin || survey->admin_fd >= 0)
        open_namespaces(survey);
}

static bool same_attachment(const struct attachment *a, const struct attachment *b)
{
    return a->node == b->node && a->facts.max_transfer == b->facts.max_transfer &&
           a->facts.avoid_write_zeroes == b->facts.avoid_write_zeroes &&
           a->facts.block.incarnation == b->facts.block.incarnation &&
           a->facts.block.device == b->facts.block.device &&
           strcmp(a->facts.wwid, b->facts.wwid) == 0;
}

bool survey_adopt(struct survey *survey, struct nodes *nodes)
{
    bool changed = survey->found.count != survey->known->count;

    for (size_t i = 0; i < survey->found.count; i++) {
        struct attachment *attachment = &survey->found.items[i];
        const struct sysfs_namespace *facts = &attachment->facts;

        if (attachment->node)
            attachment->node->users++;
        else
            attachment->node =
                node_acquire(nodes, facts->multipath ? NODE_MULTIPATH : NODE_NAMESPACE,
                             facts->generic.incarnation, attachment->fd);

        /* A command may take any path, so the tightest limit holds for all. */
        struct channel *channel = &attachment->node->channel;

        channel->max_transfer = MIN(channel->max_transfer, facts->max_transfer);
        changed = changed || !same_attachment(attachment, &survey->known->items[i]);
    }
    return changed;
}
