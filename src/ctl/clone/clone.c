/* reachctl clone: open the ends, plan, show and ask, run the job, and name the files. */
#include "../commands/local_commands.h"
#include "../core/confirm.h"
#include "../core/output.h"
#include "../job/job_view.h"
#include "../job/warnings.h"
#include "show.h"
#include "submission.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

struct clone {
    struct clone_plan plan;
    json_object *options; /* the parameters that come from options */
    struct follower follower;
    struct pump pump;
    bool is_repeat; /* its key already has a job, so it writes nothing itself */
};

static int open_ends(struct clone_plan *plan, struct error *error)
{
    struct ctl *ctl = plan->ctl;
    int result = ctl_connect(ctl, error);

    plan->targets = xcalloc(ctl->operand_count, sizeof(*plan->targets));
    for (size_t i = 1; i < ctl->operand_count && result == 0; i++)
        result = target_open(&plan->targets[plan->target_count++], ctl, ctl->operands[i], error);
    return result < 0 ? result : source_open(&plan->source, ctl, ctl->operands[0], error);
}

/* Whether the daemon has all that the job needs, without this process and its helpers. */
static bool stands_alone(const struct clone_plan *plan)
{
    for (size_t i = 0; i < plan->target_count; i++) {
        if (plan->targets[i].kind != TARGET_DISK)
            return false;
    }
    return plan->source.kind == SOURCE_NAMESPACE || plan->source.kind == SOURCE_DESCRIPTOR;
}

static bool overwrites(const struct clone_plan *plan)
{
    for (size_t i = 0; i < plan->target_count; i++) {
        if (plan->targets[i].kind == TARGET_DISK || plan->targets[i].exists)
            return true;
    }
    return false;
}

static int find_repeat(struct clone *clone, struct error *error)
{
    const char *key = get_text(clone->options, "key");
    json_object *list = json_object_new_object();
    int result = *key ? ctl_list(clone->plan.ctl, "ListJobs", NULL, "jobs", list, error) : 0;

    for (size_t i = 0; i < get_count(list, "jobs"); i++) {
        json_object *job = get_item(list, "jobs", i);

        clone->is_repeat |= text_is(job, "key", key) && get_number(job, "uid") == geteuid();
    }
    json_object_put(list);
    return result;
}

static int explain(struct clone *clone, json_object **explanation, struct error *error)
{
    struct submission submission;
    struct copy_request *request = &submission.request;
    int result = submission_open(&submission, &clone->plan, clone->options, SUBMISSION_TRIAL, error)
                     ?: files_call(&request->files, clone->plan.ctl, "Explain", request->parameters,
                                   explanation, error);

    submission_close(&submission);
    if (result == 0)
        warnings_report(clone->plan.ctl, *explanation);
    return result;
}

static void show_dry_run(json_object *explanation)
{
    print_route(explanation);
    printf("Nothing was written.\n");
}

/* The table is part of the question, so it is shown then whatever the options say. */
static void show(const struct clone_plan *plan, bool asks)
{
    FILE *usual = stdout;

    if (plan->ctl->json && asks)
        stdout = stderr;
    if (asks || !(plan->ctl->json || ctl_option(plan->ctl, "quiet")))
        show_ends(plan);
    fflush(stdout);
    stdout = usual;
}

/* Nobody is asked about a clone that the daemon would refuse. */
static int ask(struct clone *clone, struct error *error)
{
    json_object *explanation = NULL;
    int result = explain(clone, &explanation, error);

    json_object_put(explanation);
    return result < 0 ? result : ctl_confirm(clone->plan.ctl, error);
}

static int publish_file(const struct clone *clone, struct target *target, struct error *error)
{
    const struct source *source = &clone->plan.source;

    if (!clone->is_repeat)
        return target_publish_file(
            target, source->kind == SOURCE_STREAM ? clone->pump.total : source->sketch.size, error);
    /* The job is done before the file gets its name, so what has that name may be older. */
    if (access(target->partial, F_OK) == 0)
        return error_set(error, EEXIST,
                         "the key belongs to job %" PRIu64 ", whose image is still named %s; if "
                         "its reachctl has ended, clone again with another key",
                         clone->follower.id, target->partial);
    if (access(target->path, F_OK) == 0)
        return 0;
    return error_set(error, EEXIST,
                     "the key belongs to job %" PRIu64 ", whose destination %s is not there",
                     clone->follower.id, target->name);
}

/* Gives each file that is whole its name, in the job's description too. */
static int publish_files(const struct clone *clone, json_object *job, struct error *error)
{
    int result = 0;

    for (size_t i = 0; i < clone->plan.target_count; i++) {
        struct target *target = &clone->plan.targets[i];
        json_object *destination = get_item(job, "destinations", i);

        if (target->kind == TARGET_DISK || !destination)
            continue;
        put_text(destination, "name", target->name);
        if (text_is(destination, "state", "done"))
            result = publish_file(clone, target, error) ?: result;
        else
            warnings_add(clone->plan.ctl, "incomplete-file",
                         "%s was not written, and the incomplete image is removed", target->name);
    }
    return result;
}

static int finish(struct follower *follower, struct error *error)
{
    struct clone *clone = container_of(follower, struct clone, follower);

    pump_stop(&clone->pump);
    if (!stands_alone(&clone->plan) && !text_is(follower->job, "state", "done"))
        put_flag(follower->job, "resumable", false);
    return publish_files(clone, follower->job, error);
}

static void start_pump(struct clone *clone, struct submission *submission)
{
    struct clone_plan *plan = &clone->plan;
    struct error error;
    int stream = submission->stream;

    if (!stream || clone->is_repeat)
        return;
    submission->stream = 0;
    clone->pump = (struct pump){&plan->source.flow, plan->source.name, .terms = plan->terms};
    if (pump_start(&clone->pump, stream, &error) < 0)
        print_problem("%s", error.message);
}

static int run_job(struct clone *clone)
{
    struct follower *follower = &clone->follower;
    struct submission submission;
    struct error error;
    int status;

    interrupts_catch();
    follower->files = &submission.request.files;
    follower->finish = finish;
    if (submission_open(&submission, &clone->plan, clone->options,
                        clone->is_repeat ? SUBMISSION_TRIAL : SUBMISSION_REAL, &error) < 0 ||
        follower_submit(follower, submission.request.parameters, &error) < 0) {
        status = ctl_fail(follower->ctl, &error);
    } else {
        start_pump(clone, &submission);
        status = follower_detach_or_finish(follower);
    }
    follower->files = NULL;
    submission_close(&submission);
    return status;
}

static int prepare(struct clone *clone, struct error *error)
{
    struct clone_plan *plan = &clone->plan;
    int result = open_ends(plan, error) ?: find_repeat(clone, error);

    if (result == 0 && ctl_option(plan->ctl, "detach") && !stands_alone(plan))
        return error_set(error, EINVAL,
                         "--detach is for cloning a disk or a raw image to disks: for anything "
                         "else, reachctl has work to do until the end");
    return result;
}

static int run(struct clone *clone)
{
    struct ctl *ctl = clone->plan.ctl;
    bool is_dry = ctl_option(ctl, "dry-run");
    json_object *explanation = NULL;
    struct error error;

    if (prepare(clone, &error) < 0)
        return ctl_fail(ctl, &error);

    bool asks = !is_dry && !clone->is_repeat && !ctl_option(ctl, "yes") && overwrites(&clone->plan);
    if (asks || !ctl_option(ctl, "detach"))
        show(&clone->plan, asks);
    if (plan_clone(&clone->plan, &error) < 0 || (asks && ask(clone, &error) < 0) ||
        (is_dry && explain(clone, &explanation, &error) < 0))
        return ctl_fail(ctl, &error);
    return is_dry ? ctl_print(ctl, explanation, show_dry_run) : run_job(clone);
}

int clone_run(struct ctl *ctl)
{
    struct clone clone = {.plan.ctl = ctl, .options = json_object_new_object()};
    struct error error;
    int status;

    for (size_t i = 0; i < ctl->operand_count; i++)
        output_avoid(ctl->operands[i]);
    if (follower_init(&clone.follower, ctl, &error) < 0 ||
        request_read_options(ctl, clone.options, &error) < 0 ||
        source_read_options(&clone.plan.source, ctl, &error) < 0)
        status = ctl_usage(ctl, "%s", error.message);
    else
        status = run(&clone);
    pump_stop(&clone.pump);
    for (size_t i = 0; i < clone.plan.target_count; i++)
        target_close(&clone.plan.targets[i]);
    free(clone.plan.targets);
    source_close(&clone.plan.source);
    edits_free(&clone.plan.edits);
    json_object_put(clone.options);
    return status;
}
