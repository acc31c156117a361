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

/* NULL if there is none with this NSID. */
const struct attachment *attachments_find(const struct attachments *attachments, uint32_t nsid);
/* Whether the commands of any of them go to `node`. */
bool attachments_use(const struct attachments *attachments, const struct node *node);
/* Releases their nodes, and leaves the list empty. */
void attachments_release(struct attachments *attachments);

struct survey {
    /* The caller fills these in, and changes nothing that they point to until the survey ends. */
    const struct sysfs_controller *controller;
    const struct attachments *known;
    bool ana_only;
    bool wants_admin; /* also asks for `is_pcie`, `url` and `subsystem` */

    /* survey_run() fills these in. */
    bool does_io, is_pcie;
    int admin_fd; /* or a negative errno */
    char *url;
    char subsystem[SYSFS_NAME_SIZE];
    struct attachments found;
    struct error unopened; /* a namespace that was left out, though Linux has a device for it */
    struct sysfs_ana ana;
};

/* Reads sysfs and opens new devices. It blocks, so it belongs on a helper thread. */
void survey_run(struct survey *survey);

/* On the loop: gives each namespace that was found its node. True if they differ from `known`. */
bool survey_adopt(struct survey *survey, struct nodes *nodes);
