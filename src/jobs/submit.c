/* Drives a request until it is a job on disk, an explanation, or a refusal. */
#include "admission.h"
#include "answers.h"
#include "digest.h"
#include "request.h"
#include "task.h"
#include "view.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

struct submission {
    enum {
        SUBMISSION_SORTING, /* its range list, if it has one */
        SUBMISSION_ADMITTING,
        SUBMISSION_SAVING,
        SUBMISSION_LEAVING, /* it will not be a job, and its ends are being released */
    } stage;
    struct admission admission;
    struct error *over_quota;    /* as things stood when it came, or NULL */
    explain_callback *explained; /* NULL unless it only explains */
    void *context;
};

static void submission_free(struct submission *submission)
{
    if (submission->admission.ruling)
        ruling_free(submission->admission.ruling);
    free(submission->admission.ruling);
    free(submission->over_quota);
    free(submission);
}

static void deliver_explanation(const struct submission *submission)
{
    const struct ruling *ruling = submission->admission.ruling;
    struct live_job *live = submission->admission.live;
    struct explanation explanation = {view_job(live->jobs, live->record), ruling->routes,
                                      ruling->decisions, 0, ruling->relay_rule};

    for (size_t leg = 0; leg < live_leg_count(live); leg++)
        explanation.bytes_host +=
            ruling->routes[leg].path == ROUTE_HOST ? explanation.job->length : 0;
    submission->explained(submission->context, &explanation, NULL);
}

static void count_refusal(struct jobs *jobs, uid_t uid, const struct error *error)
{
    jobs->totals.refused++;
    audit_refusal(uid, "copy", error->message);
}

/* Ends a submission that has not become a job. */
static void leave(struct submission *submission)
{
    struct live_job *live = submission->admission.live;
    struct record *record = live->record;
    struct jobs *jobs = live->jobs;

    if (live->failure && submission->explained) {
        submission->explained(submission->context, NULL, live->failure);
    } else if (live->failure) {
        count_refusal(jobs, live->caller.uid, live->failure);
        waiters_answer(live, live->failure);
    } else if (submission->explained) {
        deliver_explanation(submission);
    }
    submission_free(submission);
    live_free(live);
    store_discard(&jobs->store, record);
}

static void withdraw(struct submission *submission)
{
    submission->stage = SUBMISSION_LEAVING;
    admission_withdraw(&submission->admission);
}

static void accept_job(struct submission *submission)
{
    struct live_job *live = submission->admission.live;
    struct record *record = live->record;

    submission_free(submission);
    record->accepted = true;
    audit(LOG_INFO, live_topic(live), "job %" PRIu64 " is accepted: %.400s to %.400s%s",
          record->job.id, record->ends[0].name, record->ends[1].name,
          record->job.leg_count > 1 ? " and others" : "");
    live->jobs->totals.in_state[JOB_QUEUED]++;
    task_create(live);
    view_announce(live->jobs, record, JOB_EVENT_STATE);
}

/* The caller gets the answer that the first request under this key got, or is still to get. */
static void repeat_answer(const struct submission *submission, struct record *first)
{
    struct live_job *live = submission->admission.live;
    struct error error;

    if (first->request_digest != live->record->request_digest) {
        error_format(&error, EEXIST, "the key \"%s\" was already used for a different request",
                     first->job.key);
        live_note_failure(live, &error);
    } else {
        waiters_move(live, first);
    }
}

/* A repeated request is answered also when the queue is full, so the key comes before the quota. */
static bool is_repeated(struct submission *submission)
{
    struct live_job *live = submission->admission.live;
    struct record *record = live->record, *first = record;

    record->request_digest = digest_number(record->request_digest, record->ranges_digest);
    if (record->job.key && !submission->explained && !live->failure)
        first = store_claim_key(&live->jobs->store, record);
    if (first != record)
        repeat_answer(submission, first);
    else if (submission->over_quota)
        live_note_failure(live, submission->over_quota);
    return first != record;
}

static void admit(struct submission *submission)
{
    struct live_job *live = submission->admission.live;

    submission->stage = SUBMISSION_ADMITTING;
    if (!admission_advance(&submission->admission))
        return;
    if (submission->admission.stage == ADMISSION_REFUSED) {
        leave(submission);
    } else if (submission->explained) {
        withdraw(submission);
    } else {
        submission->stage = SUBMISSION_SAVING;
        store_save(&live->jobs->store, live->record, SAVE_NEW);
    }
}

static void advance(void *driver)
{
    struct submission *submission = driver;
    struct live_job *live = submission->admission.live;

    switch (submission->stage) {
    case SUBMISSION_SORTING:
        (is_repeated(submission) ? withdraw : admit)(submission);
        break;
    case SUBMISSION_ADMITTING:
        admit(submission);
        break;
    case SUBMISSION_SAVING:
        if (!store_is_saving(live->record))
            (live->failure ? withdraw : accept_job)(submission);
        break;
    case SUBMISSION_LEAVING:
        leave(submission);
        break;
    }
}

static void sort_ranges(struct work *work)
{
    struct live_job *live = container_of(work, struct live_job, work);
    struct error error;

    if (ranges_prepare(&live->ranges, &error) < 0)
        live_note_failure(live, &error);
    else
        live->record->ranges_digest = digest_ranges(&live->ranges);
}

static struct live_job *begin(struct jobs *jobs, const struct caller *caller,
                              const struct job_request *request, struct submission *submission)
{
    struct record *record = request_to_record(request, caller, &jobs->store.atoms);
    struct live_job *live = live_new(jobs, record, request->range_count);
    struct error error;

    record->job.submitted_at = jobs_wall_time(jobs);
    submission->admission.live = live;
    if (request->shortcut)
        live_take_shortcut(live, request->shortcut);
    live->drive = advance;
    live->driver = submission;
    if (live_check_quota(live, &error) < 0)
        submission->over_quota = memcpy(xcalloc(1, sizeof(error)), &error, sizeof(error));
    for (size_t i = 0; i <= request->destination_count; i++)
        live->slots[i].fd = request_end(request, i)->fd;
    if (request->report.name)
        live->slots[live_report_index(live)].fd = request->report.fd;
    if (request->ranges) {
        live->ranges = (struct ranges){.items = request->ranges, .count = request->range_count};
        live_offload(live, sort_ranges);
    }
    live_wake(live);
    return live;
}

static int check_caller(const struct jobs *jobs, const struct caller *caller, struct error *error)
{
    if (!policy_admits(jobs->policy, caller))
        return error_set(error, EACCES, "denied by default: no rule allows this user any copy");
    return jobs_check_open(jobs, error);
}

static void drop_request(struct jobs *jobs, const struct job_request *request)
{
    for (size_t i = 0; i <= request->destination_count; i++)
        jobs_drop_file(jobs, request_end(request, i)->fd);
    if (request->report.name)
        jobs_drop_file(jobs, request->report.fd);
    jobs_drop_shortcut(jobs, request->shortcut);
    free(request->ranges);
}

void jobs_submit(struct jobs *jobs, const struct caller *caller, const struct job_request *request,
                 job_callback *done, void *context)
{
    struct error error;

    if (check_caller(jobs, caller, &error) < 0 || request_check(request, &error) < 0) {
        count_refusal(jobs, caller->uid, &error);
        drop_request(jobs, request);
        answer_soon(jobs, done, context, 0, &error);
        return;
    }

    struct submission *submission = xcalloc(1, sizeof(*submission));
    struct live_job *live = begin(jobs, caller, request, submission);

    submission->admission.purpose = ADMIT_SUBMIT;
    waiters_add(live, done, context, false);
    live_arrive(live);
}

static void refuse_explanation(void *context, const struct job *job, const struct error *error)
{
    struct submission *submission = context;

    (void)job;
    submission->explained(submission->context, NULL, error);
    submission_free(submission);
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
    struct submission *submission = xcalloc(1, sizeof(*submission));
    const struct caller *asker = subject ? subject : caller;
    struct error error;

    *submission = (struct submission){
        .admission = {.purpose = ADMIT_EXPLAIN,
                      .ruling = xcalloc(1, sizeof(struct ruling)),
                      .in_full = subject != NULL},
        .explained = done,
        .context = context,
    };
    if (check_subject(caller, subject, &error) < 0 || check_caller(jobs, asker, &error) < 0 ||
        request_check(request, &error) < 0) {
        audit_refusal(caller->uid, "explain", error.message);
        drop_request(jobs, request);
        answer_soon(jobs, refuse_explanation, submission, 0, &error);
        return;
    }
    if (subject)
        audit(LOG_INFO, (struct topic){.uid = caller->uid}, "explain on behalf of uid %u",
              (unsigned)subject->uid);
    begin(jobs, asker, request, submission);
}
