/*
 * The services that all modules of one topology share. docs/architecture.md shows how the modules
 * stand on each other. Whoever changes something that callers can see notes it in `changes`, and
 * the function that the loop called announces the notes as its last act.
 */
#pragma once

#include "reachd/topology/topology.h"

struct common {
    struct loop *loop;
    struct changes *changes;
    struct catalog *catalog;
    struct first_scan *first_scan;
    struct controller_list controllers; /* by name */
    struct namespace_list namespaces;   /* those that have a path, by NQN and then by NSID */
    struct topology_totals totals;
    struct topology_options options;
    uint64_t last_serial;  /* numbers trackers, ports, and namespaces that have no ID */
    size_t pending_checks; /* closing waits until confirm.c has ended them all */
};
