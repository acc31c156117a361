/* Replies that several methods give. */
#include "describe.h"
#include "methods.h"
#include "reachd/base/log.h"

#include <errno.h>

void refuse_while_stopping(struct call *call)
{
    static const struct error stopping = {ESHUTDOWN, "reachd is stopping"};

    call_fail(call, &stopping);
}

void refuse_unadmitted(struct call *call)
{
    struct error error;

    error_format(&error, EACCES, "denied: no rule of the policy allows user %u anything",
                 call->caller->uid);
    log_info("%s", error.message);
    call_fail(call, &error);
}

void reply_with_job(void *context, const struct job *job, const struct error *error)
{
    if (job)
        call_reply(context, object_with("job", describe_job(job)));
    else
        call_fail(context, error);
}
