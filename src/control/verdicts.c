/* The methods that show and clear what has been learnt of devices' Copy. */
#include "verdicts.h"

#include "methods.h"

#define PAGE_VERDICTS 50

static json_object *describe_shape(const struct shape *shape, const struct jobs *jobs,
                                   const struct caller *caller)
{
    json_object *object = object_with("nqn", text_value(shape->copier->nqn));
    struct relying_jobs relying = {0};

    put_text(object, "firmware", shape->copier->firmware);
    put_number(object, "format", shape->format);
    put_flag(object, "several_ranges", shape->several);
    put_text(object, "shape", shape_name(shape));
    put_text(object, "state", shape_state_name(shape->state));
    if (!shape_is_usable(shape)) {
        put_real(object, "time", shape->mismatch_at);
        jobs_relying_on(jobs, caller, shape, &relying);
    }
    put_number(object, "job_count", relying.count);

    json_object *ids = put_array(object, "jobs");
    for (size_t i = relying.id_count; i-- > 0;)
        json_object_array_add(ids, json_object_new_uint64(relying.ids[i]));
    return object;
}

static bool is_on_a_route(const struct copier *copier, const struct explanation *explanation)
{
    for (size_t leg = 0; leg < explanation->job->leg_count; leg++) {
        if (explanation->routes[leg].copier == copier)
            return true;
    }
    return false;
}

void put_route_verdicts(json_object *object, const struct explanation *explanation,
                        const struct jobs *jobs, const struct caller *caller)
{
    json_object *list = put_array(object, "verdicts");
    const struct copier *copier;

    if (!jobs)
        return;
    SLIST_FOREACH(copier, &jobs_verdicts(jobs)->copiers, entry)
    {
        for (size_t i = 0; i < ARRAY_SIZE(copier->shapes); i++) {
            if (!shape_is_usable(&copier->shapes[i]) && is_on_a_route(copier, explanation))
                json_object_array_add(list, describe_shape(&copier->shapes[i], jobs, caller));
        }
    }
}

void method_list_verdicts(struct control *control, struct call *call, struct params *params)
{
    uint64_t start = params_number(params, "start", OPTIONAL, 0, INT64_MAX), index = 0;
    const struct copier *copier;

    if (!params_accept(params, call))
        return;

    json_object *page = json_object_new_object();
    json_object *list = put_array(page, "verdicts");
    SLIST_FOREACH(copier, &jobs_verdicts(control->jobs)->copiers, entry)
    {
        for (size_t i = 0; i < ARRAY_SIZE(copier->shapes); i++) {
            const struct shape *shape = &copier->shapes[i];

            if (shape->state == SHAPE_UNPROVEN || index++ < start || index - start > PAGE_VERDICTS)
                continue;
            json_object_array_add(list, describe_shape(shape, control->jobs, call->caller));
        }
    }
    if (index > start + PAGE_VERDICTS)
        put_number(page, "next", start + PAGE_VERDICTS);
    call_reply(call, page);
}

static void reply_with_count(void *call, size_t count, const struct error *error)
{
    if (error)
        call_fail(call, error);
    else
        call_reply(call, object_with("cleared", json_object_new_uint64(count)));
}

void method_clear_verdicts(struct control *control, struct call *call, struct params *params)
{
    const char *name = params_text(params, "subsystem", REQUIRED);

    if (params_accept(params, call))
        jobs_clear_verdicts(control->jobs, call->caller, name, reply_with_count, call);
}
