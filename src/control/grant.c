#include "reachd/control/grant.h"

json_object *describe_grant(const struct grant *grant)
{
    json_object *object = object_with("path", text_value(path_choice_name(grant->path)));

    put_text(object, "max_priority", priority_name(grant->max_priority));
    put_nonzero(object, "job_rate", grant->job_rate);
    put_nonzero(object, "job_commands", grant->job_commands);
    put_nonzero(object, "rule_rate", grant->rule_rate);
    put_nonzero(object, "rule_commands", grant->rule_commands);
    put_nonzero(object, "rule_jobs", grant->rule_jobs);
    if (grant->window)
        put_text(object, "window", window_text(grant->window));
    return object;
}
