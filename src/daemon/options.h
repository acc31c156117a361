/* reachd's command line. */
#pragma once

#include "reachd/jobs/jobs.h"
#include "reachd/targets/targets.h"

struct options {
    const char *socket;
    const char *profiles_path; /* or NULL */
    bool standalone;           /* it keeps no state, and serves only its own user */
    int log_level;
    bool restore_controllers; /* instead of running */
    struct topology_options topology;
    struct targets_options targets;
    struct jobs_options jobs;
};

/* Returns 1 if it printed the help or the version, and all is done. Free `options` in any case. */
int options_parse(struct options *options, int argc, char **argv, struct error *error);
void options_free(struct options *options);
