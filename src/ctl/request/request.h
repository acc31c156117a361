/* From SRC DST... and the options that copy and explain share, to the parameters of a call. */
#pragma once

#include "../job/follow.h"
#include "relay.h"

/* clang-format off */
#define REQUEST_OPTIONS                                                               \
    {"src-offset", "SIZE", "where to start reading; default: 0"},                     \
    {"dst-offset", "SIZE", "where to start writing; default: 0"},                     \
    {"length", "SIZE", "default: the rest of the source"},                            \
    {"ranges", "FILE", "lines of SRC-OFFSET DST-OFFSET LENGTH; - is stdin"},          \
    {"skip-identical", NULL, "read the destinations, and write only what differs"},   \
    {"rescue", "MAPFILE", "go on past unreadable blocks; keeps a ddrescue map"},      \
    {"truncate", NULL, "cut a destination file where the copy ends"},                 \
    JOB_OPTIONS

#define JOB_OPTIONS                                                                   \
    {"path", "PATH", "auto (default), fastest, fast-only, device or host"},               \
    {"verify", NULL, "compare the destination with the source afterwards"},           \
    {"reserve", NULL, "keep other hosts from writing to the destination"},            \
    {"rate", "SIZE/s", "copy no faster than this"},                                   \
    {"priority", "PRIORITY", "high, normal or low"},                                  \
    {"no-sparse", NULL, "write zeroes and holes out in full"},                        \
    {"allow-mounted-source", NULL, "copy a source that is mounted read-write"},       \
    {"label", "TEXT", "a word for lists, logs and policy rules"},                     \
    {"key", "TEXT", "a repeat with this key makes no second job"},                    \
    {"detach", NULL, "print the job's ID and do not wait"},                           \
    RECONNECT_OPTION
/* clang-format on */

#define REQUEST_DETAILS                                                               \
    "A namespace is a device path, a wwid, NQN#NSID, nsid:N or a policy alias. Any\n" \
    "other path is a file or block device, opened with your rights. A new file\n"     \
    "needs a slash or an extension. Sizes are bytes: 4096, 4k, 1MiB, 1.5G, 10MB.\n"   \
    "A - is standard input or standard output.\n"

struct copy_request {
    json_object *parameters;
    struct files files;
    struct relays relays;
};

/* Adds the parameters that come from options. Fails if one is malformed. */
int request_read_options(const struct ctl *ctl, json_object *parameters, struct error *error);

/*
 * Connects, and opens the files. Options that the command lacks count as not given. Returns an exit
 * status, having reported any failure; close the request either way.
 */
int request_open(struct copy_request *request, struct ctl *ctl, enum end_role destination_role);
void request_close(struct copy_request *request);
