/* From a request to a job on disk, or to an explanation. The steps read from the bottom up. */
#include "digest.h"
#include "task.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

struct preview {
    explain_callback *done;
    void *context;
    struct ruling ruling;
};

static void deliver_preview(struct task *task)
{
    struct preview *preview = task->preview;
    struct explanation explanation = {.routes = preview->ruling.routes,
                                      .decisions = preview->ruling.decisions};

    if (!task->failure) {
        explanation.job = view_job(task->jobs, task->record);
        for (size_t leg = 0; leg < task_legs(task); leg++)
            explanation.bytes_host +=
                explanation.routes[leg].path == ROUTE_HOST ? task->ranges.total : 0;
    }
    preview->done(preview->context, task->failure ? NULL : &explanation, task->failure);
    ruling_free(&preview->ruling);
    free(preview);
}

static void vanish(struct task *task)
{
    struct store *store = &task->jobs->store;
    struct record *record = task->record;

    if (task->preview) {
        deliver_preview(task);
    } else if (task->failure) {
        task->jobs->totals.refused++;
        audit_refusal(task->caller.uid, "copy", task->failure->message);
        task_answer(task, task->failure);
    }
    task_free(task);
    store_discard(store, record);
}

/* The answer waits until the devices are free again. */
static void withdraw(struct task *task)
{
    order_end_arrival(task);
    task_release_ends(task);
    task_go_to(task, vanish);
}

static void refuse(struct task *task, const struct error *error)
{
    task_note_failure(task, error);
    withdraw(task);
}

static bool gives_up(struct task *task)
{
    struct error error;

    if (jobs_check_open(task->jobs, &error) < 0)
        task_note_failure(task, &error);
    if (task->failure)
        withdraw(task);
    return task->failure != NULL;
}

static void accept_job(struct task *task)
{
    if (store_is_saving(task->record))
        return;
    if (task->failure) {
        withdraw(task);
        return;
    }
    task->record->accepted = true;
    audit(LOG_INFO, task_topic(task), "job %" PRIu64 " is accepted: %.400s to %.400s%s",
          task->record->job.id, task->record->ends[0].name, task->record->ends[1].name,
          task_legs(task) > 1 ? " and others" : "");
    task->jobs->totals.in_state[JOB_QUEUED]++;
    life_announce(task, JOB_EVENT_STATE);
    task->step = life_tend;
    life_tend(task);
}

static void store_job(struct task *task)
{
    if (gives_up(task))
        return;
    if (task->preview) {
        withdraw(task);
        return;
    }
    task->claimed = true;
    store_save(&task->jobs->store, task->record, SAVE_NEW);
    task->step = accept_job;
}

static uint64_t bytes_asked(const struct task *task)
{
    const struct range *range = &task->record->range;
    uint64_t size = task->ends[0]->size;

    if (task->ranges.count)
        return task->ranges.total;
    return range->length ? range->length : size - MIN(range->source, size);
}

/* A single range can be settled only now that the size of the source is known. */
static int settle_ranges(struct task *task, struct error *error)
{
    struct record *record = task->record;
    struct range range = {record->range.source, record->range.destination, bytes_asked(task)};

    /* A namespace of another command set has no size in blocks, which is not the cause. */
    if (end_check_format(task->ends[0], error) < 0)
        return -ENOTSUP;
    if (!range.length)
        return error_set(error, EINVAL,
                         "there is nothing to copy: the source offset %" PRIu64
                         " is at or past the end of %s, which has %" PRIu64 " bytes",
                         range.source, task->ends[0]->name, task->ends[0]->size);
    if (!task->ranges.count) {
        task->ranges = (struct ranges){.items = xcalloc(1, sizeof(range)), .count = 1};
        task->ranges.items[0] = range;
        if (ranges_prepare(&task->ranges, error) < 0)
            return -EINVAL;
    }
    if (task->ranges.total > INT64_MAX / task_legs(task))
        return error_set(error, EINVAL, "the job would write more than 2^63 bytes");
    record->range = task->ranges.items[0];
    record->job.range_count = task->ranges.count;
    record->job.length = task->ranges.total;
    return 0;
}

/* The policy comes first, so that a caller who is denied learns nothing else. */
static int judge(struct task *task, struct ruling *ruling, struct error *error)
{
    task_record_ends(task);
    ruling_decide(ruling, task, bytes_asked(task), task->preview ? "explain" : "copy");

    int result = ruling_check_allowed(ruling, error);

    if (result == 0)
        result = settle_ranges(task, error);
    if (result == 0)
        result = copy_check(&task->spec, error);
    if (result < 0)
        return result;
    ruling_plan(ruling, task, NULL);
    ruling_record(ruling, task);
    task->stale = false;
    return ruling_check_routes(ruling, task, error);
}

/* It gets its turn before it claims, so that a device that hangs holds up no later submission. */
static void vet(struct task *task)
{
    struct jobs *jobs = task->jobs;
    struct ruling own = {0}, *ruling = task->preview ? &task->preview->ruling : &own;
    struct error error;

    if (gives_up(task) || order_awaits_turn(task))
        return;

    int result = judge(task, ruling, &error);

    ruling_free(&own);
    if (result < 0) {
        refuse(task, &error);
        return;
    }
    if (!task->preview) {
        store_add(&jobs->store, task->record);
        order_take_turn(task);
    }
    task_claim_ends(task);
    task->step = store_job;
}

/* The caller gets the answer that the first request under this key got, or is still to get. */
static void repeat(struct task *task, struct record *first)
{
    struct waiter *waiter = STAILQ_FIRST(&task->waiters);
    struct error error;

    if (first->request_digest != task->record->request_digest) {
        error_format(&error, EEXIST, "the key \"%s\" was already used for a different request",
                     first->job.key);
        refuse(task, &error);
        return;
    }
    if (first->accepted)
        jobs_answer(task->jobs, waiter->done, waiter->context, first->job.id, NULL);
    else
        task_add_waiter(first->task, waiter->done, waiter->context, false);
    STAILQ_INIT(&task->waiters);
    free(waiter);
    withdraw(task);
}

static int resolve_names(struct task *task, struct namespace_window *windows, struct error *error)
{
    int result = 0;

    for (size_t i = 0; i <= task_legs(task) && result == 0; i++) {
        const struct stored_end *place = &task->record->ends[i];

        if (!place->passed)
            result = policy_resolve(task->jobs->policy, task->jobs->topology, place->name,
                                    &windows[i], error);
    }
    return result;
}

static void open_ends(struct task *task)
{
    struct record *record = task->record, *first = record;
    struct namespace_window windows[COPY_MAX_DESTINATIONS + 1];
    struct error error;

    if (gives_up(task))
        return;
    record->request_digest = digest_number(record->request_digest, record->ranges_digest);
    if (record->job.key && !task->preview)
        first = store_claim_key(&task->jobs->store, record);
    if (first != record) {
        repeat(task, first);
    } else if (task->over_quota) {
        refuse(task, task->over_quota);
    } else if (resolve_names(task, windows, &error) < 0) {
        refuse(task, &error);
    } else {
        task_open_ends(task, windows);
        task->step = vet;
    }
}

static void prepare_list(struct work *work)
{
    struct task *task = container_of(work, struct task, work);
    struct error error;

    if (ranges_prepare(&task->ranges, &error) < 0)
        task_note_failure(task, &error);
    else
        task->record->ranges_digest = digest_ranges(&task->ranges);
}

static int check_text(const char *what, const char *text, size_t limit, struct error *error)
{
    if (text && strlen(text) > limit)
        return error_set(error, EINVAL, "a %s has at most %zu bytes", what, limit);
    return 0;
}

static const struct named_end *request_end(const struct job_request *request, size_t place)
{
    return place ? &request->destinations[place - 1] : &request->source;
}

static int check_request(const struct job_request *request, struct error *error)
{
    if (!request->destination_count || request->destination_count > COPY_MAX_DESTINATIONS)
        return error_set(error, request->destination_count ? EDQUOT : EINVAL,
                         "a job has from 1 to %d destinations, not %zu", COPY_MAX_DESTINATIONS,
                         request->destination_count);
    if (request->ranges && !request->range_count)
        return error_set(error, EINVAL, "the range list is empty");
    if (request->ranges &&
        (request->source_offset || request->destination_offset || request->length))
        return error_set(error, EINVAL, "a range list takes the place of offsets and a length");
    for (size_t i = 0; i <= request->destination_count; i++) {
        if (check_text("name", request_end(request, i)->name, JOB_NAME_MAX, error) < 0)
            return -EINVAL;
    }
    if (check_text("label", request->label, JOB_LABEL_MAX, error) < 0)
        return -EINVAL;
    return check_text("key", request->key, JOB_KEY_MAX, error);
}

/* Journals hold these, so a request must have the same digest in every release. */
static uint64_t digest_request(const struct job_request *request)
{
    uint64_t digest = digest_text(0, request->label);

    digest = digest_number(digest, request->source_offset);
    digest = digest_number(digest, request->destination_offset);
    digest = digest_number(digest, request->length);
    digest = job_options_digest(&request->options, digest);
    for (size_t i = 0; i <= request->destination_count; i++)
        digest = digest_text(digest, request_end(request, i)->name);
    return digest;
}

static struct record *make_record(struct jobs *jobs, const struct caller *caller,
                                  const struct job_request *request)
{
    struct record *record = record_new(request->destination_count);
    struct atoms *atoms = &jobs->store.atoms;

    record_set_caller(atoms, record, caller);
    atom_set(atoms, &record->job.label, request->label && *request->label ? request->label : NULL);
    atom_set(atoms, &record->job.key, request->key && *request->key ? request->key : NULL);
    record->job.submitted_at = jobs_wall_time(jobs);
    record->job.options = request->options;
    record->range =
        (struct range){request->source_offset, request->destination_offset, request->length};
    record->request_digest = digest_request(request);
    for (size_t i = 0; i <= request->destination_count; i++) {
        atom_set(atoms, &record->ends[i].name, request_end(request, i)->name);
        record->ends[i].passed = request_end(request, i)->fd >= 0;
    }
    return record;
}

static struct task *begin(struct jobs *jobs, const struct caller *caller,
                          const struct job_request *request)
{
    struct task *task = task_new(jobs, make_record(jobs, caller, request), request->range_count);
    struct error error;

    /* Refused only later, since a repeated request is answered also when the queue is full. */
    if (task_check_quota(task, &error) < 0) {
        task->over_quota = xcalloc(1, sizeof(error));
        *task->over_quota = error;
    }
    for (size_t i = 0; i <= request->destination_count; i++)
        task->slots[i].fd = request_end(request, i)->fd;
    if (request->ranges) {
        task->ranges = (struct ranges){.items = request->ranges, .count = request->range_count};
        task_offload(task, prepare_list);
    }
    task_go_to(task, open_ends);
    return task;
}

static int check_caller(const struct jobs *jobs, const struct caller *caller, struct error *error)
{
    if (!policy_admits(jobs->policy, caller))
        return error_set(error, EACCES, "denied by default: no rule allows this user any copy");
    return jobs_check_open(jobs, error);
}

static void drop_request(struct jobs *jobs, const struct job_request *request)
{
    jobs_drop_files(jobs, &request->source, 1);
    jobs_drop_files(jobs, request->destinations, request->destination_count);
    free(request->ranges);
}

void jobs_submit(struct jobs *jobs, const struct caller *caller, const struct job_request *request,
                 job_callback *done, void *context)
{
    struct error error;

    if (check_caller(jobs, caller, &error) < 0 || check_request(request, &error) < 0) {
        jobs->totals.refused++;
        audit_refusal(caller->uid, "copy", error.message);
        drop_request(jobs, request);
        jobs_answer(jobs, done, context, 0, &error);
        return;
    }

    struct task *task = begin(jobs, caller, request);

    task_add_waiter(task, done, context, false);
    order_arrive(task);
}

static void refuse_preview(void *context, const struct job *job, const struct error *error)
{
    struct preview *preview = context;

    (void)job;
    preview->done(preview->context, NULL, error);
    free(preview);
}

static int check_subject(const struct caller *caller, const struct caller *subject,
                         struct error *error)
{
    if (subject && !caller_is_operator(caller))
        return error_set(error, EACCES, "only root may ask on behalf of another user");
    return 0;
}

void jobs_explain(struct jobs *jobs, const struct caller *caller, const struct caller *subject,
                  const struct job_request *request, explain_callback *done, void *context)
{
    struct preview *preview = xcalloc(1, sizeof(*preview));
    const struct caller *asker = subject ? subject : caller;
    struct error error;

    *preview = (struct preview){.done = done, .context = context};
    if (check_subject(caller, subject, &error) < 0 || check_caller(jobs, asker, &error) < 0 ||
        check_request(request, &error) < 0) {
        audit_refusal(caller->uid, "explain", error.message);
        drop_request(jobs, request);
        jobs_answer(jobs, refuse_preview, preview, 0, &error);
        return;
    }
    if (subject)
        audit(LOG_INFO, (struct topic){.uid = caller->uid}, "explain on behalf of uid %u",
              (unsigned)subject->uid);

    struct task *task = begin(jobs, asker, request);

    task->preview = preview;
    task->on_behalf = subject != NULL;
}
