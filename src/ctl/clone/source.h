/* What is cloned: a disk or a raw image as it is, or the disk inside a container. */
#pragma once

#include "../look/survey.h"
#include "export.h"
#include "flow.h"

/* How long the daemon may take to read a part of a namespace. */
#define LOOK_SECONDS 30.0

enum source_kind {
    SOURCE_NAMESPACE,
    SOURCE_DESCRIPTOR, /* `flow.fd` is a raw image or a block device */
    SOURCE_EXPORT,
    SOURCE_STREAM,
};

struct source_options {
    const struct container *formats[FLOW_MAX_LAYERS + 1]; /* the outermost first; NULL to look */
    bool has_sha256, follow_references;
    uint8_t sha256[SHA256_SIZE];
};

struct source {
    enum source_kind kind;
    char *name;       /* for the daemon, and for messages */
    char layers[128]; /* such as "qcow2, xz"; empty for a disk */
    struct source_options options;
    struct flow flow;
    struct export export;
    struct sketch sketch; /* of the disk inside; a stream's size may be SKETCH_ROOM */
    struct survey survey;
};

/* Reads --format, --sha256 and --follow-references. Start with all fields zero. */
int source_read_options(struct source *source, const struct ctl *ctl, struct error *error);
/* Opens what `word` stands for, and surveys it. Close the source also if this fails. */
int source_open(struct source *source, struct ctl *ctl, const char *word, struct error *error);
void source_close(struct source *source);
