/* The control commands. Each reads and checks all its keys before it changes anything. */
#include "control.h"
#include "discovery.h"

#include "commands.h"

#include <ctype.h>
#include <string.h>

#define KEYS(...) ((const char *const[]){"do", "subsystem", "controller", __VA_ARGS__, NULL})
#define NO_KEYS ((const char *const[]){"do", "subsystem", "controller", NULL})
#define LOSS_UNIT (4 * KIB)

struct call {
    struct sim *sim;
    struct scope scope;
    struct reader reader;
    json_object *reply;
};

static bool has_failed(const struct call *call)
{
    return call->reader.result < 0;
}

static void do_status(struct call *call)
{
    report_status(call->sim, call->reply);
}

static void do_counters(struct call *call)
{
    report_counters(call->sim, &call->scope, call->reply);
}

static void do_reset_counters(struct call *call)
{
    for_each_port(port, call->sim, &call->scope) {
        port->counters = (struct counters){0};
        port->in_flight.peak = port->in_flight.now;
        port->subsystem->in_flight.peak = port->subsystem->in_flight.now;
    }
    call->sim->in_flight.peak = call->sim->in_flight.now;
}

static void do_set_associations(struct call *call)
{
    struct associations list = {0};

    read_required(&call->reader, "associations");
    read_associations(&call->reader, &list);
    if (!has_failed(call)) {
        for_each_port(port, call->sim, &call->scope)
            associations_assign(&port->associations, &list);
        subsystem_announce(call->scope.subsystem, 0, 0);
    }
    associations_clear(&list);
}

static void do_associate(struct call *call)
{
    struct associations one = {0};

    read_required(&call->reader, "id");
    read_association(&call->reader, 0, &one);
    for_each_port(port, call->sim, &call->scope) {
        if (!has_failed(call) && port->associations.count == MAX_DESCRIPTORS &&
            !associations_find(&port->associations, one.items->id))
            reader_fail(&call->reader, "id", "there is no room for another association");
    }
    if (!has_failed(call)) {
        for_each_port(port, call->sim, &call->scope)
            associations_put(&port->associations, one.items);
        subsystem_announce(call->scope.subsystem, 0, 0);
    }
    associations_clear(&one);
}

static void do_dissociate(struct call *call)
{
    bool was_found = false;
    uint32_t id = 0;

    read_required(&call->reader, "id");
    read_u32(&call->reader, "id", 1, UINT32_MAX, &id);
    for_each_port(port, call->sim, &call->scope) {
        struct association *association = associations_find(&port->associations, id);

        if (association)
            associations_remove(&port->associations, association);
        was_found |= association != NULL;
    }
    if (!was_found)
        reader_fail(&call->reader, "id", "there is no association %u", id);
    subsystem_announce(call->scope.subsystem, 0, 0);
}

/* NULL on failure. */
static struct namespace *named_namespace(struct call *call)
{
    struct namespace *ns;
    uint32_t nsid = 0;

    read_required(&call->reader, "nsid");
    read_u32(&call->reader, "nsid", 1, ALL_NAMESPACES - 1, &nsid);
    ns = subsystem_find(call->scope.subsystem, nsid);
    if (!ns)
        reader_fail(&call->reader, "nsid", "there is no namespace %u", nsid);
    return ns;
}

static void set_attachment(struct call *call, struct namespace *ns, uint32_t ports)
{
    uint32_t changed = ns->ports ^ ports;

    ns->ports = ports;
    subsystem_announce(call->scope.subsystem, ns->settings.nsid, changed);
}

static void do_attach(struct call *call)
{
    struct namespace *ns = named_namespace(call);

    if (ns)
        set_attachment(call, ns, ns->ports | call->scope.ports);
}

static void do_detach(struct call *call)
{
    struct namespace *ns = named_namespace(call);

    if (ns)
        set_attachment(call, ns, ns->ports & ~call->scope.ports);
}

/* A namespace that takes over an NSID must not take over the identity that went with it. */
static struct namespace *create_namespace(struct call *call, struct namespace_settings *settings)
{
    if (!settings->identity)
        settings->identity = UINT64_C(1) << 63 | call->sim->last_generation;
    return read_backing(&call->reader, call->scope.subsystem, settings);
}

static void do_add_namespace(struct call *call)
{
    struct subsystem *subsystem = call->scope.subsystem;
    struct namespace_settings settings;
    struct namespace *ns;

    read_namespace(&call->reader, &settings);
    if (subsystem_find(subsystem, settings.nsid))
        reader_fail(&call->reader, "nsid", "there is already a namespace %u", settings.nsid);
    if (settings.nsid > subsystem->highest_nsid || subsystem->namespace_count == MAX_DESCRIPTORS)
        reader_fail(&call->reader, "nsid", "the subsystem takes %d namespaces, with NSIDs up to %u",
                    MAX_DESCRIPTORS, subsystem->highest_nsid);
    ns = create_namespace(call, &settings);
    if (!ns)
        return;
    subsystem_insert(subsystem, ns);
    set_attachment(call, ns, call->scope.ports);
}

/* Removes `old`, and puts `next`, if any, in its place. */
static void exchange(struct subsystem *subsystem, struct namespace *old, struct namespace *next)
{
    uint32_t nsid = old->settings.nsid, ports = old->ports;

    requests_leave_files(subsystem);
    subsystem_remove(subsystem, old);
    if (next) {
        next->ports = ports;
        subsystem_insert(subsystem, next);
    }
    subsystem_announce(subsystem, nsid, ports);
}

static void do_remove_namespace(struct call *call)
{
    struct namespace *ns = named_namespace(call);

    if (ns)
        exchange(call->scope.subsystem, ns, NULL);
}

static void do_replace_namespace(struct call *call)
{
    struct namespace *old = named_namespace(call), *next;
    struct namespace_settings settings;

    read_namespace(&call->reader, &settings);
    next = create_namespace(call, &settings);
    if (old && next)
        exchange(call->scope.subsystem, old, next);
}

static bool attributes_differ(const struct namespace_settings *a,
                              const struct namespace_settings *b)
{
    return a->size != b->size || !format_equal(&a->format, &b->format) ||
           a->read_only != b->read_only || a->mssrl != b->mssrl || a->mcl != b->mcl ||
           a->msrc != b->msrc;
}

static void do_set_namespace(struct call *call)
{
    struct namespace *ns = named_namespace(call);
    struct namespace_settings old, next;
    bool is_reformatted;

    if (!ns)
        return;
    old = next = ns->settings;
    read_namespace_changes(&call->reader, &next);
    is_reformatted = !format_equal(&old.format, &next.format);
    if (!has_failed(call) && (is_reformatted || old.size != next.size)) {
        int result;

        requests_leave_files(call->scope.subsystem);
        result = store_resize(&ns->store, is_reformatted ? 0 : namespace_file_size(&old),
                              namespace_file_size(&next));
        if (result < 0)
            reader_fail(&call->reader, "size", "cannot resize: %s", strerror(-result));
    }
    if (has_failed(call))
        return;
    ns->settings = next;
    if (is_reformatted)
        ns->generation = ++call->sim->last_generation;
    subsystem_announce(call->scope.subsystem, next.nsid,
                       attributes_differ(&old, &next) ? ns->ports : 0);
}

static void do_set_ana(struct call *call)
{
    uint32_t only = 0;
    int state = 0;

    read_required(&call->reader, "state");
    read_ana_state(&call->reader, "state", &state);
    read_u32(&call->reader, "ana_group", 1, ANA_GROUPS, &only);
    if (!call->scope.subsystem->reports_ana)
        reader_fail(&call->reader, "state", "no controller of the subsystem has the key \"ana\"");
    if (has_failed(call))
        return;
    for_each_port(port, call->sim, &call->scope) {
        for (uint32_t group = 1; group <= ANA_GROUPS; group++) {
            if (!only || only == group)
                port->ana[group - 1] = state;
        }
        port_announce_ana(port);
    }
}

static void do_set_controller(struct call *call)
{
    for_each_port(port, call->sim, &call->scope) {
        struct behaviour behaviour = port->behaviour;

        read_behaviour(&call->reader, &behaviour);
        if (has_failed(call))
            return;

        struct behaviour before = port->behaviour;

        port->behaviour = behaviour;
        if (behaviour.log_defect != before.log_defect)
            port_announce_logs(port);
        if (behaviour.listed != before.listed)
            discovery_announce(call->sim);
        call->reader.result = port_listen(port, call->reader.error);
    }
}

static void do_set_model(struct call *call)
{
    struct sim *sim = call->sim;
    struct model model = sim->model;

    read_model(&call->reader, &model);
    if (has_failed(call))
        return;
    sim->model = model;
    sim->copier_busy_until = 0;
    link_reset(sim);
}

static void disconnect_queue(struct port *port, uint16_t queue_id)
{
    const struct controller *controller;

    LIST_FOREACH(controller, &port->controllers, entry) {
        struct connection *connection = controller_queue(controller, queue_id);

        if (connection)
            connection_close(connection);
    }
}

static void do_disconnect(struct call *call)
{
    uint32_t queue_id = 0;

    read_u32(&call->reader, "queue", 1, UINT16_MAX, &queue_id);
    if (has_failed(call))
        return;
    for_each_port(port, call->sim, &call->scope) {
        if (queue_id)
            disconnect_queue(port, (uint16_t)queue_id);
        else
            port_disconnect(port);
    }
}

static uint64_t cut_power(struct subsystem *subsystem, uint32_t keep, uint64_t seed)
{
    uint64_t lost = 0;

    for (size_t i = 0; i < subsystem->namespace_count; i++) {
        struct namespace *ns = subsystem->namespaces[i];
        const struct format *format = &ns->settings.format;
        uint32_t unit = format_stride(format) * (uint32_t)MAX(LOSS_UNIT / format->block_size, 1);

        reservations_cut_power(&ns->reservations);
        lost += store_cut_power(&ns->store, unit, keep, scramble(seed) + i);
    }
    return lost;
}

static void do_power_cut(struct call *call)
{
    uint64_t seed = 0, lost = 0;
    uint32_t keep = 0;

    read_u32(&call->reader, "keep", 0, 100, &keep);
    read_u64(&call->reader, "seed", &seed);
    if (reader_get(&call->reader, "controller"))
        reader_fail(&call->reader, "controller", "a power cut strikes a whole subsystem");
    if (has_failed(call))
        return;
    for_each_port(port, call->sim, &call->scope) {
        port_disconnect(port);
        lost += cut_power(port->subsystem, keep, seed);
    }
    report_number(call->reply, "bytes_lost", lost);
}

static void do_fault(struct call *call)
{
    report_number(call->reply, "id", fault_add(call->sim, &call->scope, &call->reader));
}

static void do_release(struct call *call)
{
    uint32_t id = 0;

    read_u32(&call->reader, "id", 1, UINT32_MAX, &id);
    if (!has_failed(call) && !faults_remove(call->sim, id, true) && id)
        reader_fail(&call->reader, "id", "there is no fault %u", id);
}

static void do_clear_faults(struct call *call)
{
    faults_remove(call->sim, 0, false);
}

static const struct command {
    const char *name;
    void (*run)(struct call *call);
    const char *const *keys;
    bool spans_subsystems; /* unless one is named */
} commands[] = {
    {"status", do_status, NO_KEYS, true},
    {"counters", do_counters, NO_KEYS, true},
    {"reset-counters", do_reset_counters, NO_KEYS, true},
    {"set-associations", do_set_associations, KEYS("associations"), false},
    {"associate", do_associate, KEYS(ASSOCIATION_KEYS), false},
    {"dissociate", do_dissociate, KEYS("id"), false},
    {"attach", do_attach, KEYS("nsid"), false},
    {"detach", do_detach, KEYS("nsid"), false},
    {"add-namespace", do_add_namespace, KEYS(NAMESPACE_KEYS), false},
    {"remove-namespace", do_remove_namespace, KEYS("nsid"), false},
    {"replace-namespace", do_replace_namespace, KEYS(NAMESPACE_KEYS), false},
    {"set-namespace", do_set_namespace, KEYS(CHANGEABLE_NAMESPACE_KEYS), false},
    {"set-ana", do_set_ana, KEYS("state", "ana_group"), false},
    {"set-controller", do_set_controller, KEYS(BEHAVIOUR_KEYS), false},
    {"set-model", do_set_model, KEYS(MODEL_KEYS), true},
    {"disconnect", do_disconnect, KEYS("queue"), true},
    {"power-cut", do_power_cut, KEYS("keep", "seed"), true},
    {"fault", do_fault, KEYS(FAULT_KEYS), true},
    {"release", do_release, KEYS("id"), true},
    {"clear-faults", do_clear_faults, NO_KEYS, true},
};

static void read_subsystem(struct call *call)
{
    const char *name = "0";
    uint32_t index = 0;

    read_text(&call->reader, "subsystem", &name);
    if (isdigit((unsigned char)name[0])) {
        read_u32(&call->reader, "subsystem", 0, (uint32_t)call->sim->subsystem_count - 1, &index);
    } else {
        while (index < call->sim->subsystem_count &&
               strcmp(call->sim->subsystems[index].nqn, name) != 0)
            index++;
        if (index == call->sim->subsystem_count)
            reader_fail(&call->reader, "subsystem", "there is no subsystem %s", name);
    }
    call->scope.subsystem = &call->sim->subsystems[has_failed(call) ? 0 : index];
}

static void read_scope(struct call *call, bool spans_subsystems)
{
    bool names_port = reader_get(&call->reader, "controller");
    uint32_t index = 0;

    call->scope.ports = UINT32_MAX;
    if (spans_subsystems && !names_port && !reader_get(&call->reader, "subsystem"))
        return;
    read_subsystem(call);
    read_u32(&call->reader, "controller", 0, (uint32_t)call->scope.subsystem->port_count - 1,
             &index);
    if (names_port)
        call->scope.ports = BIT(index);
}

static int dispatch(struct call *call, const struct config_node *root, struct error *error)
{
    const char *names[ARRAY_SIZE(commands) + 1] = {0};
    int index = 0;

    for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
        names[i] = commands[i].name;
    call->reader = reader_open(root, NULL, error);
    read_required(&call->reader, "do");
    read_choice(&call->reader, "do", names, &index);
    if (!has_failed(call))
        call->reader = reader_open(root, commands[index].keys, error);
    read_scope(call, commands[index].spans_subsystems);
    if (!has_failed(call))
        commands[index].run(call);
    return call->reader.result;
}

int control_carry_out(struct sim *sim, const char *text, json_object *reply, struct error *error)
{
    struct call call = {.sim = sim};
    struct config *config;
    int result = config_parse("request", text, strlen(text), &config, error);

    if (result < 0)
        return result;
    call.reply = reply ? json_object_get(reply) : json_object_new_object();
    result = dispatch(&call, config_root(config), error);
    json_object_put(call.reply);
    config_free(config);
    return result;
}
