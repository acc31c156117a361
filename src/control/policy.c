/* Methods that reload the policy and the targets, and report on the policy. */
#include "methods.h"

#include <errno.h>

static void add_warning(void *warnings, const char *warning)
{
    json_object_array_add(warnings, text_value(warning));
}

static json_object *describe_policy(const struct control *control)
{
    json_object *reply = json_object_new_object();
    json_object *warnings = put_array(reply, "warnings");
    json_object *target_warnings = put_array(reply, "target_warnings");

    /* A reload can end after the daemon has begun to stop. */
    if (!control->jobs)
        return reply;
    policy_warnings(jobs_policy(control->jobs), control->topology, add_warning, warnings);
    if (targets_use_discovery(control->targets))
        policy_warn_of_untied(jobs_policy(control->jobs), add_warning, warnings);
    targets_warnings(control->targets, add_warning, target_warnings);
    return reply;
}

static void on_reloaded(void *context, const struct error *error)
{
    struct call *call = context;

    if (error)
        call_fail(call, error);
    else
        call_reply(call, describe_policy(call->state));
}

/* New targets bring new namespaces, so they wait until the policy meant for them applies. */
static void on_policy_reloaded(void *context, const struct error *error)
{
    struct call *call = context;
    struct control *control = call->state;

    if (error || !control->jobs)
        on_reloaded(call, error);
    else
        targets_reload(control->targets, on_reloaded, call);
}

void method_reload(struct control *control, struct call *call, struct params *params)
{
    if (!params_accept(params, call))
        return;
    call->state = control;
    jobs_reload(control->jobs, call->caller, on_policy_reloaded, call);
}

void method_check_policy(struct control *control, struct call *call, struct params *params)
{
    static const struct error denied = {EACCES, "denied: only an administrator may see the policy"};

    if (!params_accept(params, call))
        return;
    if (policy_is_admin(jobs_policy(control->jobs), call->caller))
        call_reply(call, describe_policy(control));
    else
        call_fail(call, &denied);
}
