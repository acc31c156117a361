/* One look at a controller in sysfs, made on a helper thread: its devices, opened and checked. */
#pragma once

#include "node.h"

#include "reachd/transport/sysfs.h"

struct attachment {
    struct sysfs_namespace facts;
    struct node *node;
    int fd; /* newly opened, until it has a node */
};

/* The namespaces that can be addressed through one controller, in order of NSID. */
struct attachments {
    struct attachment *items;
    size_t count;
};

const struct attachment *attachments_find(const struct attachments *attachments, uint32_t nsid);
bool attachments_use(const struct attachments *attachments, const struct node *node);
void attachments_release(struct attachments *attachments);

struct survey {
    /* The question. Nothing that it points to changes meanwhile. */
    const struct sysfs_controller *controller;
    const struct attachments *known;
    bool ana_only;
    bool wants_admin; /* also asks for `url` and `subsystem` */

    /* The answer. */
    bool does_io;
    int admin_fd; /* or a negative errno */
    char *url;
    char subsystem[SYSFS_NAME_SIZE];
    struct attachments found;
    struct error unopened; /* a namespace that was left out, though Linux has a device for it */
    struct sysfs_ana ana;
};

void survey_run(struct survey *survey);

/* On the loop: gives each namespace that was found its node. True if they differ from `known`. */
bool survey_adopt(struct survey *survey, struct nodes *nodes);
