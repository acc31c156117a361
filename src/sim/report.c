/* The simulator's state and counters, as JSON. */
#include "control.h"

#include "commands.h"

#include <stdio.h>
#include <stdlib.h>

static const char *const counter_names[COUNTER_COUNT] = {
    [COUNT_COPY_RANGES] = "copy_ranges",
    [COUNT_FAST_COPY_ONLY] = "fast_copy_only",
    [COUNT_BYTES_READ] = "bytes_read",
    [COUNT_BYTES_WRITTEN] = "bytes_written",
    [COUNT_BYTES_COPIED] = "bytes_copied",
    [COUNT_BYTES_ZEROED] = "bytes_zeroed",
    [COUNT_UNALIGNED_WRITES] = "unaligned_writes",
    [COUNT_WIRE_IN] = "wire_in",
    [COUNT_WIRE_OUT] = "wire_out",
    [COUNT_IN_CAPSULE] = "in_capsule",
    [COUNT_R2T] = "r2t",
    [COUNT_ON_FURTHER_QUEUES] = "on_further_queues",
    [COUNT_CONNECTS] = "connects",
    [COUNT_NOTICES] = "notices",
    [COUNT_KEEP_ALIVE_EXPIRED] = "keep_alive_expired",
    [COUNT_PROTOCOL_ERRORS] = "protocol_errors",
    [COUNT_AUTHENTICATIONS] = "authentications",
    [COUNT_HOSTS_REFUSED] = "hosts_refused",
    [COUNT_WRONG_DIGESTS] = "wrong_digests",
};

void report_number(json_object *object, const char *key, uint64_t value)
{
    json_object_object_add(object, key, json_object_new_uint64(value));
}

const char *report_text(json_object *reply)
{
    return json_object_to_json_string_ext(reply,
                                          JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE);
}

static void report_string(json_object *object, const char *key, const char *text)
{
    json_object_object_add(object, key, text ? json_object_new_string(text) : NULL);
}

static json_object *add_member(json_object *object, const char *key, json_object *member)
{
    json_object_object_add(object, key, member);
    return member;
}

static json_object *add_item(json_object *array)
{
    json_object *item = json_object_new_object();

    json_object_array_add(array, item);
    return item;
}

static void report_port(const struct port *port, json_object *object)
{
    const struct subsystem *subsystem = port->subsystem;
    char *url = xasprintf("tcp://%s:%u/%s", subsystem->sim->address, port->number, subsystem->nqn);
    const struct controller *controller;
    uint64_t hosts = 0, listening = 0;

    LIST_FOREACH(controller, &port->controllers, entry) {
        hosts++;
        listening += controller_wants(controller, NOTICE_GROUPS) &&
                     controller_wants(controller, NOTICE_ASSOCIATIONS);
    }
    report_string(object, "url", url);
    report_number(object, "port", port->number);
    report_number(object, "hosts", hosts);
    report_number(object, "listening", listening);
    free(url);
}

static void report_uuid(const struct subsystem *subsystem, const struct namespace *ns,
                        json_object *object)
{
    uint8_t id[16];
    char text[37], *at = text;

    namespace_id(subsystem, ns, ID_UUID, id);
    for (size_t i = 0; i < sizeof(id); i++) {
        if (i == 4 || i == 6 || i == 8 || i == 10)
            *at++ = '-';
        at += snprintf(at, 3, "%02x", id[i]);
    }
    report_string(object, "uuid", ns->settings.ids & BIT(ID_UUID) ? text : NULL);
}

static void report_namespace(const struct namespace *ns, json_object *object)
{
    report_number(object, "nsid", ns->settings.nsid);
    report_number(object, "size", ns->settings.size);
    report_number(object, "block_size", ns->settings.format.block_size);
    report_number(object, "group", ns->settings.group);
    report_string(object, "file", ns->store.path);
    report_number(object, "bytes_read", ns->bytes_read);
    report_number(object, "bytes_written", ns->bytes_written);
    report_number(object, "bytes_copied", ns->bytes_copied);
    report_number(object, "bytes_unflushed", ns->store.bytes_unflushed);
}

static void report_subsystem(const struct subsystem *subsystem, json_object *object)
{
    json_object *list;

    report_string(object, "nqn", subsystem->nqn);
    list = add_member(object, "controllers", json_object_new_array());
    for (size_t i = 0; i < subsystem->port_count; i++)
        report_port(&subsystem->ports[i], add_item(list));
    list = add_member(object, "namespaces", json_object_new_array());
    for (size_t i = 0; i < subsystem->namespace_count; i++) {
        json_object *item = add_item(list);

        report_namespace(subsystem->namespaces[i], item);
        report_uuid(subsystem, subsystem->namespaces[i], item);
    }
}

void report_status(struct sim *sim, json_object *reply)
{
    json_object *list = add_member(reply, "subsystems", json_object_new_array());
    const struct fault *fault;

    for (size_t i = 0; i < sim->subsystem_count; i++)
        report_subsystem(&sim->subsystems[i], add_item(list));
    list = add_member(reply, "faults", json_object_new_array());
    TAILQ_FOREACH(fault, &sim->faults, entry) {
        json_object *item = add_item(list);

        report_number(item, "id", fault->effect.fault_id);
        report_number(item, "hits", fault->hits);
    }
}

static void add_all(uint64_t *totals, const uint64_t *values, size_t count)
{
    for (size_t i = 0; i < count; i++)
        totals[i] += values[i];
}

static void report_all(json_object *object, const char *const *names, const uint64_t *values,
                       size_t count)
{
    for (size_t i = 0; i < count; i++)
        report_number(object, names[i], values[i]);
}

static const struct gauge *gauge_of(struct sim *sim, const struct scope *scope)
{
    if (!scope->subsystem)
        return &sim->in_flight;
    if (scope->ports == UINT32_MAX)
        return &scope->subsystem->in_flight;
    return &scope->subsystem->ports[__builtin_ctz(scope->ports)].in_flight;
}

void report_counters(struct sim *sim, const struct scope *scope, json_object *reply)
{
    struct counters total = {0};
    const struct request *request;
    json_object *formats;
    uint64_t held = 0;

    for_each_port(port, sim, scope) {
        add_all(total.commands, port->counters.commands, KIND_COUNT);
        add_all(total.failed, port->counters.failed, KIND_COUNT);
        add_all(total.copy_formats, port->counters.copy_formats, COPY_FORMATS);
        add_all(total.of, port->counters.of, COUNTER_COUNT);
    }
    TAILQ_FOREACH(request, &sim->held, waiting_entry)
        held += scope_holds(scope, request_port(request));
    report_all(add_member(reply, "commands", json_object_new_object()), kind_names, total.commands,
               KIND_COUNT);
    report_all(add_member(reply, "failed", json_object_new_object()), kind_names, total.failed,
               KIND_COUNT);
    formats = add_member(reply, "copy_formats", json_object_new_array());
    for (size_t i = 0; i < COPY_FORMATS; i++)
        json_object_array_add(formats, json_object_new_uint64(total.copy_formats[i]));
    report_all(reply, counter_names, total.of, COUNTER_COUNT);
    report_number(reply, "in_flight", gauge_of(sim, scope)->now);
    report_number(reply, "peak_in_flight", gauge_of(sim, scope)->peak);
    report_number(reply, "held", held);
}
