/* What `reachctl doctor` says of one controller. */
#include "doctor.h"

#include "../inventory/verdict_text.h"
#include "reachd/transport/sysfs.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define HOST_PATH_WORKS "Nothing to change on this machine: such copies go through the host."

static bool is_kernels(json_object *controller)
{
    return text_is(controller, "transport", "kernel");
}

static void check_state(json_object *checks, json_object *controller)
{
    const char *problem = get_text(controller, "problem");
    const char *advice = "Look for its name in the output of dmesg; \"nvme reset\" may revive it.";

    if (!is_kernels(controller))
        advice = "Check the address, and that the target runs and admits this host's NQN.";
    else if (get_flag(controller, "probed") && !passthrough_is_permitted())
        advice = "Run \"reachctl doctor\" as root, or start reachd.";
    if (get_flag(controller, "ready"))
        doctor_add(checks, "state", VERDICT_OK, NULL, "ready: %s, serial number %s",
                   get_text(controller, "model"), get_text(controller, "serial"));
    else
        doctor_add(checks, "state", VERDICT_FAILED, advice, "not ready: %s", problem);
}

static bool node_exists(const struct sysfs_node *node)
{
    struct stat status;

    return stat(node->path, &status) == 0 && S_ISCHR(status.st_mode) &&
           status.st_rdev == node->device;
}

static void check_nodes(json_object *checks, const struct sysfs_namespace *namespaces, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct sysfs_node *node = &namespaces[i].generic;

        if (!node->path[0]) {
            doctor_add(checks, "ng nodes", VERDICT_FAILED,
                       "Linux makes one from 5.13 on, once a path to the namespace is accessible: "
                       "see \"nvme list-subsys\" and dmesg.",
                       "namespace %u has none", namespaces[i].nsid);
            return;
        }
        if (!node_exists(node)) {
            doctor_add(checks, "ng nodes", VERDICT_FAILED,
                       "Mount devtmpfs on /dev or, in a container, pass the device in.",
                       "%s, of namespace %u, is missing", node->path, namespaces[i].nsid);
            return;
        }
    }
    if (count)
        doctor_add(checks, "ng nodes", VERDICT_OK, NULL, "one for each namespace (%zu)", count);
    else
        doctor_add(checks, "ng nodes", VERDICT_WARNING,
                   "Attach one with \"nvme attach-ns\", or see dmesg for why Linux left it out.",
                   "Linux shows no namespace");
}

static size_t count_peers(const char *name)
{
    char subsystem[SYSFS_NAME_SIZE], other[SYSFS_NAME_SIZE];
    struct sysfs_controller *controllers;
    size_t count = sysfs_list_controllers(&controllers), peers = 0;

    sysfs_controller_subsystem(name, subsystem);
    for (size_t i = 0; i < count; i++) {
        sysfs_controller_subsystem(controllers[i].name, other);
        peers += subsystem[0] && strcmp(subsystem, other) == 0;
    }
    free(controllers);
    return peers;
}

static void check_multipath(json_object *checks, const char *name, bool native)
{
    size_t paths = count_peers(name);

    if (paths < 2)
        doctor_add(checks, "multipath", VERDICT_OK, NULL, "the only controller of its subsystem");
    else if (native)
        doctor_add(checks, "multipath", VERDICT_OK, NULL,
                   "one of %zu controllers; Linux picks the path, so a copy is offloaded only if "
                   "every usable path allows it",
                   paths);
    else
        doctor_add(checks, "multipath", VERDICT_OK, NULL,
                   "one of %zu controllers, each with its own devices; reachd picks the path",
                   paths);
}

static void check_linux(json_object *checks, const char *name)
{
    struct sysfs_namespace *namespaces;
    size_t count = sysfs_list_namespaces(name, &namespaces);
    bool native = false;

    for (size_t i = 0; i < count; i++)
        native = native || namespaces[i].multipath;
    check_nodes(checks, namespaces, count);
    check_multipath(checks, name, native);
    free(namespaces);
}

struct formats {
    char text[80]; /* "0h, 2h" */
    bool crosses;  /* between namespaces */
};

static struct formats formats_of(json_object *controller, const char *key)
{
    struct formats formats = {.text = "none"};
    size_t length = 0;

    for (size_t i = 0; i < MIN(get_count(controller, key), 16); i++) {
        unsigned format = (unsigned)json_object_get_int(get_item(controller, key, i)) % 16;

        length += (size_t)snprintf(formats.text + length, sizeof(formats.text) - length, "%s%Xh",
                                   i ? ", " : "", format);
        formats.crosses = formats.crosses || format == 2 || format == 3;
    }
    return formats;
}

/* Whether the daemon can copy between the namespaces of this subsystem on its own association. */
static bool has_own_association(json_object *controller, json_object *found)
{
    for (size_t i = 0; i < get_count(found, "controllers"); i++) {
        json_object *other = get_item(found, "controllers", i);

        if (!is_kernels(other) && text_is(other, "nqn", get_text(controller, "nqn")) &&
            get_flag(other, "ready") && formats_of(other, "formats_usable").crosses)
            return true;
    }
    return false;
}

static void check_enabled(json_object *checks, json_object *controller, json_object *found)
{
    const char *address = get_text(controller, "address");

    if (formats_of(controller, "formats_usable").crosses) {
        doctor_add(checks, "formats", VERDICT_OK, NULL, "Copy between namespaces %s",
                   get_flag(controller, "probed") ? "can be enabled" : "is enabled");
        return;
    }
    if (is_kernels(controller) && has_own_association(controller, found)) {
        doctor_add(checks, "formats", VERDICT_OK, NULL,
                   "Copy between namespaces goes over the daemon's own association");
        return;
    }

    char *advice;

    if (!is_kernels(controller))
        advice = xstrdup("Ask the target's vendor why it refuses feature 16h.");
    else if (address[0])
        advice = xasprintf("Give reachd its own connections with --connect kernel, or just this "
                           "one with --connect %s",
                           address);
    else
        advice = xstrdup("If the subsystem has an NVMe/TCP port, name it with reachd --connect "
                         "tcp://HOST:PORT/NQN. Otherwise only copies within one namespace are "
                         "offloaded on this kernel.");
    doctor_add(checks, "formats", VERDICT_WARNING, advice,
               "Copy between namespaces cannot be enabled: %s",
               get_text(controller, "format_problem"));
    free(advice);
}

static void check_copy(json_object *checks, json_object *controller, json_object *found)
{
    struct formats offered = formats_of(controller, "formats_offered");

    if (!get_flag(controller, "copy")) {
        doctor_add(checks, "copy", VERDICT_WARNING, HOST_PATH_WORKS,
                   "the controller has no Copy command");
    } else if (!offered.crosses) {
        doctor_add(checks, "copy", VERDICT_WARNING, HOST_PATH_WORKS,
                   "formats %s: no Copy between namespaces, which needs 2h or 3h", offered.text);
    } else {
        doctor_add(checks, "copy", VERDICT_OK, NULL, "formats %s", offered.text);
        check_enabled(checks, controller, found);
    }
}

static void check_reachability(json_object *checks, json_object *controller)
{
    const char *name = "reachability";

    if (get_child(controller, "graph_problem"))
        doctor_add(checks, name, VERDICT_WARNING,
                   "Report this to the vendor. Until then, copies go through the host.",
                   "the logs are unusable: %s", get_text(controller, "graph_problem"));
    else if (get_flag(controller, name) && get_flag(controller, "probed"))
        doctor_add(checks, name, VERDICT_OK, NULL, "reported");
    else if (get_flag(controller, name) && !get_number(controller, "association_count"))
        doctor_add(
            checks, name, VERDICT_WARNING,
            "Configure associations on the storage system; \"reachctl topology\" shows them.",
            "reported, with no association: no namespace reaches another");
    else if (get_flag(controller, name))
        doctor_add(checks, name, VERDICT_OK, NULL,
                   "reported; \"reachctl topology\" shows which pairs are fast");
    else if (get_flag(controller, "all_copies_fast"))
        doctor_add(checks, name, VERDICT_OK, NULL, "not reported, but all copies are fast");
    else
        doctor_add(
            checks, name, VERDICT_WARNING,
            get_flag(controller, "copy")
                ? "Copy with --path fastest, or set \"path: fastest\" in the policy: it times the "
                  "device against the host, and takes the faster."
                : HOST_PATH_WORKS,
            "not reported, and no copy is promised to be fast");
}

static void check_notices(json_object *checks, json_object *controller)
{
    const char *updates = get_text(controller, "updates");

    if (!get_flag(controller, "reachability"))
        doctor_add(checks, "notices", VERDICT_OK, NULL,
                   "none are needed, with no reachability to follow");
    else if (get_child(controller, "notice_problem"))
        doctor_add(checks, "notices", VERDICT_WARNING,
                   "Keep reachd's --poll-interval above 0. In a container, pass /dev/kmsg in.",
                   "none will come: %s", get_text(controller, "notice_problem"));
    else
        doctor_add(checks, "notices", VERDICT_OK, NULL, "changes arrive by %s", updates);
}

static void check_verdicts(json_object *checks, json_object *controller, json_object *found)
{
    for (size_t i = 0; i < get_count(found, "verdicts"); i++) {
        json_object *verdict = get_item(found, "verdicts", i);

        if (!text_is(verdict, "nqn", get_text(controller, "nqn")) || !verdict_is_against(verdict))
            continue;

        char *finding = verdict_finding(verdict), *advice = verdict_advice(verdict);
        doctor_add(checks, "verdict", VERDICT_WARNING, advice, "%s", finding);
        free(finding);
        free(advice);
    }
}

void doctor_check_controller(json_object *checks, json_object *controller, json_object *found)
{
    check_state(checks, controller);
    if (is_kernels(controller))
        check_linux(checks, get_text(controller, "name"));
    if (!get_flag(controller, "ready"))
        return;
    if (get_child(controller, "profile"))
        doctor_add(checks, "profile", VERDICT_OK, NULL, "%s corrects what this model reports",
                   get_text(controller, "profile"));
    check_copy(checks, controller, found);
    check_verdicts(checks, controller, found);
    check_reachability(checks, controller);
    check_notices(checks, controller);
}
