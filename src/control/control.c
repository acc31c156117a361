/* The table of methods, and the socket's life. */
#include "methods.h"

#include <stdlib.h>
#include <string.h>

static const struct server_limits limits = {
    .connections = 256,
    .all_connections = 4096,
    .calls = 256,
    .descriptors = 1024,
    .unread = 2 * MIB,
    .half_sent_seconds = 30,
};

static const struct {
    const char *name;
    method_handler *handle;
    bool tells_of_devices; /* so it is closed to callers whom the policy does not admit */
} methods[] = {
    {MANAGER_INTERFACE ".Copy", method_copy, false},
    {MANAGER_INTERFACE ".Run", method_run, false},
    {MANAGER_INTERFACE ".Explain", method_explain, false},
    {MANAGER_INTERFACE ".Look", method_look, true},
    {MANAGER_INTERFACE ".GetJob", method_get_job, false},
    {MANAGER_INTERFACE ".ListJobs", method_list_jobs, false},
    {MANAGER_INTERFACE ".Wait", method_wait, false},
    {MANAGER_INTERFACE ".Pause", method_pause, false},
    {MANAGER_INTERFACE ".Resume", method_resume, false},
    {MANAGER_INTERFACE ".Cancel", method_cancel, false},
    {MANAGER_INTERFACE ".SetRate", method_set_rate, false},
    {MANAGER_INTERFACE ".ListNamespaces", method_list_namespaces, true},
    {MANAGER_INTERFACE ".ListAliases", method_list_aliases, true},
    {MANAGER_INTERFACE ".ListControllers", method_list_controllers, true},
    {MANAGER_INTERFACE ".ListGroups", method_list_groups, true},
    {MANAGER_INTERFACE ".ListAssociations", method_list_associations, true},
    {MANAGER_INTERFACE ".Watch", method_watch, true},
    {MANAGER_INTERFACE ".Reload", method_reload, false},
    {MANAGER_INTERFACE ".CheckPolicy", method_check_policy, false},
    {MANAGER_INTERFACE ".GetMetrics", method_get_metrics, true},
    {MANAGER_INTERFACE ".ListVerdicts", method_list_verdicts, true},
    {MANAGER_INTERFACE ".ClearVerdicts", method_clear_verdicts, false},
    {MANAGER_INTERFACE ".GetDaemon", method_get_daemon, false},
    {SERVICE_INTERFACE ".GetInfo", method_get_info, false},
    {SERVICE_INTERFACE ".GetInterfaceDescription", method_get_interface_description, false},
};

static void refuse_method(struct call *call)
{
    const char *last_dot = strrchr(call->method, '.');
    char *interface =
        xasprintf("%.*s", last_dot ? (int)(last_dot - call->method) : 0, call->method);

    if (!last_dot || strcmp(interface, MANAGER_INTERFACE) == 0 ||
        strcmp(interface, SERVICE_INTERFACE) == 0)
        call_fail_named(call, SERVICE_INTERFACE ".MethodNotFound",
                        object_with("method", text_value(call->method)));
    else
        call_fail_named(call, SERVICE_INTERFACE ".InterfaceNotFound",
                        object_with("interface", text_value(interface)));
    free(interface);
}

static void dispatch(void *context, struct call *call)
{
    struct control *control = context;
    struct params params = {.object = call->parameters};
    size_t i = 0;

    while (i < ARRAY_SIZE(methods) && strcmp(methods[i].name, call->method) != 0)
        i++;
    if (i == ARRAY_SIZE(methods))
        refuse_method(call);
    else if (!control->jobs)
        refuse_while_stopping(call);
    else if (methods[i].tells_of_devices &&
             !policy_admits(jobs_policy(control->jobs), call->caller))
        refuse_unadmitted(call);
    else
        methods[i].handle(control, call, &params);
}

struct control *control_open(struct loop *loop, struct topology *topology, struct targets *targets,
                             struct jobs *jobs, int listener)
{
    struct control *control = xcalloc(1, sizeof(*control));

    *control = (struct control){.loop = loop,
                                .topology = topology,
                                .targets = targets,
                                .jobs = jobs,
                                .started = monotonic_now()};
    control->streams = streams_open(control);
    control->server = server_open(loop, listener, &limits, dispatch, control);
    return control;
}

void control_keep_private(struct control *control)
{
    server_keep_private(control->server);
}

void control_stop(struct control *control)
{
    server_stop_listening(control->server);
    control->jobs = NULL;
}

static void on_server_closed(void *context)
{
    struct control *control = context;

    control->closed(control->closed_context);
    free(control);
}

void control_close(struct control *control, void (*closed)(void *context), void *context)
{
    control->closed = closed;
    control->closed_context = context;
    streams_close(control->streams);
    server_close(control->server, on_server_closed, control);
}
