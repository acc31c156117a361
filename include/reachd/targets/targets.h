/* Decides which NVMe/TCP associations the daemon keeps: those of --connect and --targets. */
#pragma once

#include "reachd/topology/topology.h"

/* Borrowed until the targets are closed. */
struct targets_options {
    const char *const *urls; /* of --connect */
    size_t url_count;
    const char *file;    /* of --targets, or NULL */
    bool follows_kernel; /* --connect kernel */
};

struct targets;

/*
 * Call it before the loop first runs. It adds a transport to `topology`, so topology_close() closes
 * and frees the targets. After an error, nothing has been added.
 */
int targets_open(struct loop *loop, struct topology *topology,
                 const struct targets_options *options, struct targets **out, struct error *error);

/*
 * Reads the file again: new targets connect, removed ones drain, and unchanged ones are left alone.
 * A faulty file changes nothing. `done` gets NULL or the error, and does not wait for any target.
 */
void targets_reload(struct targets *targets, void (*done)(void *context, const struct error *error),
                    void *context);

/* Whether any target is a discovery controller, and so may bring namespaces that nobody named. */
bool targets_use_discovery(const struct targets *targets);

typedef void targets_warning_callback(void *context, const char *warning);

/* Reports each present reason why an association that should be there is not even being tried. */
void targets_warnings(const struct targets *targets, targets_warning_callback *report,
                      void *context);
