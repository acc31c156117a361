/* Methods that list the topology. A page is small enough to build without holding up the loop. */
#include "methods.h"

#include <errno.h>
#include <string.h>

#define PAGE_ITEMS 128
#define PAGE_SECONDS 0.001 /* of aliases, each of which takes a search */
#define PAGE_NUMBERS 4096  /* of a graph */
#define ENTRY_NUMBERS 8    /* what a group or an association costs beside its members */

static uint64_t read_start(struct params *params)
{
    return params_number(params, "start", OPTIONAL, 0, INT64_MAX);
}

static json_object *page_new(const struct control *control)
{
    return object_with("generation", json_object_new_uint64(topology_version(control->topology)));
}

/* Whether the item at `index` belongs on the page. Sets `next` at the first one after it. */
static bool page_takes(json_object *page, uint64_t start, uint64_t index)
{
    if (index == start + PAGE_ITEMS)
        put_number(page, "next", index);
    return index >= start && index < start + PAGE_ITEMS;
}

static void put_paths(json_object *object, const struct control *control,
                      const struct nvme_namespace *ns)
{
    json_object *paths = put_array(object, "controllers");
    const struct controller *controller;
    const struct port *port;
    bool usable = false;

    TAILQ_FOREACH(controller, topology_controllers(control->topology), entry) {
        enum path_state state = namespace_path_state(ns, controller);

        if (state == PATH_NONE)
            continue;

        json_object *path = object_with("name", text_value(controller->name));
        put_text(path, "state", path_state_name(state));
        json_object_array_add(paths, path);
    }
    TAILQ_FOREACH(port, &ns->ports, entry)
        usable |= port->usable;
    put_flag(object, "usable", usable);
}

static json_object *describe_namespace(const struct control *control,
                                       const struct nvme_namespace *ns)
{
    json_object *object = object_with("name", text_value(ns->name));
    const struct graph_group *group = namespace_group(ns);

    put_text(object, "wwid", ns->wwid);
    put_text(object, "nqn", ns->nqn);
    put_number(object, "nsid", ns->nsid);
    put_number(object, "size", ns->blocks * ns->format.block_size);
    put_number(object, "block_size", ns->format.block_size);
    put_number(object, "metadata_size", ns->format.metadata_size);
    put_number(object, "protection_type", ns->format.protection_type);
    put_number(object, "command_set", ns->format.command_set);
    put_flag(object, "read_only", ns->write_protected);
    put_paths(object, control, ns);
    if (group)
        put_number(object, "group", group->id);
    return object;
}

void method_list_namespaces(struct control *control, struct call *call, struct params *params)
{
    const struct nvme_namespace *ns;
    uint64_t start = read_start(params), index = 0;

    if (!params_accept(params, call))
        return;

    json_object *page = page_new(control);
    json_object *objects = put_array(page, "namespaces");
    TAILQ_FOREACH(ns, topology_namespaces(control->topology), entry) {
        if (page_takes(page, start, index++))
            json_object_array_add(objects, describe_namespace(control, ns));
        if (index > start + PAGE_ITEMS)
            break;
    }
    call_reply(call, page);
}

static json_object *describe_alias(const struct control *control, const char *alias)
{
    json_object *object = object_with("name", text_value(alias));
    struct namespace_window window;
    struct error error;

    if (policy_resolve(jobs_policy(control->jobs), control->topology, alias, &window, &error) ==
            0 &&
        !window.partition)
        put_text(object, "namespace", window.ns->name);
    return object;
}

void method_list_aliases(struct control *control, struct call *call, struct params *params)
{
    uint64_t start = read_start(params);
    double deadline = monotonic_now() + PAGE_SECONDS;
    const char *alias;

    if (!params_accept(params, call))
        return;

    json_object *page = page_new(control);
    json_object *objects = put_array(page, "aliases");
    for (uint64_t i = start; (alias = policy_alias(jobs_policy(control->jobs), i)); i++) {
        if (i > start && monotonic_now() > deadline) {
            put_number(page, "next", i);
            break;
        }
        json_object_array_add(objects, describe_alias(control, alias));
    }
    call_reply(call, page);
}

static json_object *describe_controller(const struct controller *controller)
{
    json_object *object = object_with("name", text_value(controller->name));
    size_t groups = 0, associations = 0;

    put_text(object, "nqn", controller->nqn);
    put_text(object, "model", controller->model);
    put_text(object, "serial", controller->serial);
    put_text(object, "firmware", controller->firmware);
    put_text(object, "profile", controller->profile ? controller->profile->name : NULL);
    put_text(object, "transport", controller->link->transport);
    put_text(object, "address", controller->link->address);
    put_flag(object, "ready", controller->ready);
    put_text(object, "problem", controller->problem);
    put_text(object, "updates", controller->updates);
    put_text(object, "notice_problem", controller->notice_problem);
    put_flag(object, "copy", controller->has_copy);
    put_flag(object, "all_copies_fast", controller->all_copies_fast);
    put_formats(object, "formats_offered", controller->formats_offered);
    put_formats(object, "formats_usable", controller->formats_usable);
    put_text(object, "format_problem", controller->format_problem);
    put_flag(object, "reachability", controller->reports_reachability);
    put_text(object, "graph_problem", controller->graph_problem);
    if (controller->graph) {
        graph_groups(controller->graph, &groups);
        graph_associations(controller->graph, &associations);
    }
    put_number(object, "group_count", groups);
    put_number(object, "association_count", associations);
    return object;
}

void method_list_controllers(struct control *control, struct call *call, struct params *params)
{
    const struct controller *controller;
    uint64_t start = read_start(params), index = 0;

    if (!params_accept(params, call))
        return;

    json_object *page = page_new(control);
    json_object *objects = put_array(page, "controllers");
    TAILQ_FOREACH(controller, topology_controllers(control->topology), entry) {
        if (page_takes(page, start, index++))
            json_object_array_add(objects, describe_controller(controller));
    }
    call_reply(call, page);
}

/* A group with its NSIDs, or an association with its groups. */
struct graph_entry {
    json_object *object, *members;
    const uint32_t *numbers;
    size_t count;
};

/* False past the last entry. */
typedef bool entry_reader(const struct graph *graph, size_t index, struct graph_entry *out);

static bool read_group(const struct graph *graph, size_t index, struct graph_entry *out)
{
    size_t count;
    const struct graph_group *groups = graph_groups(graph, &count);

    if (index >= count)
        return false;
    out->object = object_with("id", json_object_new_uint64(groups[index].id));
    out->members = put_array(out->object, "nsids");
    out->numbers = groups[index].nsids;
    out->count = groups[index].nsid_count;
    return true;
}

static bool read_association(const struct graph *graph, size_t index, struct graph_entry *out)
{
    size_t count;
    const struct graph_association *associations = graph_associations(graph, &count);

    if (index >= count)
        return false;
    out->object = object_with("id", json_object_new_uint64(associations[index].id));
    put_number(out->object, "characteristic", associations[index].characteristic);
    out->members = put_array(out->object, "groups");
    out->numbers = associations[index].groups;
    out->count = associations[index].group_count;
    return true;
}

/*
 * A cursor has an entry's index in its upper half, and a member's in its lower.
 * Returns the next.
 */
static uint64_t fill_page(json_object *list, const struct graph *graph, entry_reader *read,
                          uint64_t cursor)
{
    size_t member = cursor & UINT32_MAX, used = 0;
    struct graph_entry entry;

    for (uint64_t index = cursor >> 32; read(graph, index, &entry); index++, member = 0) {
        if (used >= PAGE_NUMBERS) {
            json_object_put(entry.object);
            return index << 32;
        }
        json_object_array_add(list, entry.object);

        size_t end = MIN(entry.count, member + PAGE_NUMBERS);
        for (used += ENTRY_NUMBERS; member < end; member++, used++)
            json_object_array_add(entry.members, json_object_new_uint64(entry.numbers[member]));
        if (member < entry.count)
            return index << 32 | member;
    }
    return 0;
}

static void list_graph(struct control *control, struct call *call, struct params *params,
                       const char *field, entry_reader *read)
{
    const char *name = params_text(params, "controller", REQUIRED);
    uint64_t start = read_start(params);
    const struct controller *controller;
    struct error error;

    if (!params_accept(params, call))
        return;
    TAILQ_FOREACH(controller, topology_controllers(control->topology), entry) {
        if (strcmp(controller->name, name) == 0)
            break;
    }
    if (!controller) {
        error_format(&error, EINVAL, "no controller is called \"%s\"", name);
        call_fail(call, &error);
        return;
    }

    json_object *page = page_new(control);
    json_object *list = put_array(page, field);
    if (controller->graph)
        put_nonzero(page, "next", fill_page(list, controller->graph, read, start));
    call_reply(call, page);
}

void method_list_groups(struct control *control, struct call *call, struct params *params)
{
    list_graph(control, call, params, "groups", read_group);
}

void method_list_associations(struct control *control, struct call *call, struct params *params)
{
    list_graph(control, call, params, "associations", read_association);
}
