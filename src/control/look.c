/* The method Look. */
#include "reachd/jobs/look.h"

#include "methods.h"

#include <errno.h>
#include <fcntl.h>

#define USUAL_TIMEOUT_MS 30000
#define LONGEST_TIMEOUT_MS 600000

static void reply(void *context, const struct look_result *result, const struct error *error)
{
    if (error) {
        call_fail(context, error);
        return;
    }

    const struct end *end = result->end;
    const struct port *port = TAILQ_FIRST(&end->ns->ports);
    json_object *object = object_with("name", text_value(end->name));

    put_text(object, "model", port && port->controller_count ? port->controllers[0]->model : "");
    put_number(object, "size", end->size);
    put_number(object, "block_size", end->format.block_size);
    put_number(object, "metadata_size", end->format.metadata_size);
    put_flag(object, "partition", end->partition != 0);
    put_flag(object, "readable", result->readable);
    put_flag(object, "editable", result->editable);
    call_reply(context, object);
}

void method_look(struct control *control, struct call *call, struct params *params)
{
    static const struct error exhausted = {EDQUOT, "the daemon has no room for more descriptors"};
    struct look_request request = {.fd = -1};

    request.name = params_text(params, "name", REQUIRED);
    request.label = params_text(params, "label", OPTIONAL);
    request.offset = params_number(params, "offset", OPTIONAL, 0, INT64_MAX);
    request.length = params_number(params, "length", OPTIONAL, 1, LOOK_MAX_BYTES);

    uint64_t head = params_number(params, "head", OPTIONAL, 1, LOOK_MAX_BYTES);
    if (head && (request.offset || request.length))
        params_fault(params, "head", "it cannot be given with offset or length");
    request.is_head = head > 0;
    request.length = head ?: request.length;

    uint64_t timeout = params_number(params, "timeout_ms", OPTIONAL, 1, LONGEST_TIMEOUT_MS);
    uint64_t index =
        params_number(params, "fd", request.length ? REQUIRED : OPTIONAL, 0, INT64_MAX);
    if (request.length && index >= call->passed.count)
        params_fault(params, "fd", "no descriptor has that index");
    if (!params_accept(params, call))
        return;
    request.timeout = (double)(timeout ? timeout : USUAL_TIMEOUT_MS) / 1000;
    if (request.length && (request.fd = fcntl(call->passed.fds[index], F_DUPFD_CLOEXEC, 0)) < 0)
        call_fail(call, &exhausted);
    else
        jobs_look(control->jobs, call->caller, &request, reply, call);
}
