#include "follow.h"

#include "../core/output.h"
#include "../text/terminal.h"
#include "job_view.h"
#include "reachd/base/clock.h"
#include "reachd/base/units.h"
#include "warnings.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#define DEFAULT_RECONNECT_SECONDS 120
#define RETRY_SECONDS 0.1
/* With no progress bar, reports only bring warnings and reasons to wait. */
#define QUIET_INTERVAL_MS 1000

int follower_init(struct follower *follower, struct ctl *ctl, struct error *error)
{
    const char *given = ctl_option(ctl, "reconnect");

    *follower = (struct follower){.ctl = ctl, .reconnect_seconds = DEFAULT_RECONNECT_SECONDS};
    follower->progress.shown =
        !ctl->json && !ctl_option(ctl, "quiet") && terminal_is_interactive(stderr);
    if (given && duration_parse(given, &follower->reconnect_seconds, error) < 0)
        return error_set(error, EINVAL, "--reconnect: %s", error->message);
    return 0;
}

static void keep_job(struct follower *follower, json_object *reply)
{
    if (!follower->job)
        output_avoid_job(get_child(reply, "job"));
    json_object_put(follower->job);
    follower->job = json_object_get(get_child(reply, "job"));
    if (get_count(follower->job, "warnings"))
        progress_clear(&follower->progress);
    warnings_report(follower->ctl, follower->job);
    follower->id = get_number(follower->job, "id");
    follower->deadline = 0;
    json_object_put(reply);
}

static int wait_for_daemon(struct follower *follower, struct error *error)
{
    if (follower->ctl->standalone.daemon)
        return error_set(error, EIO, "the private reachd has ended, and the copy is incomplete");
    if (!follower->deadline) {
        follower->deadline = monotonic_now() + follower->reconnect_seconds;
        print_problem("%s; waiting up to %s for it to come back", error->message,
                      duration_text(follower->reconnect_seconds).text);
    }
    if (monotonic_now() >= follower->deadline)
        return error_set(error, ECONNREFUSED, "reachd did not come back");
    return interrupts_wait(RETRY_SECONDS, error);
}

/* Decides whether to try again after a failure. The next try has a new connection. */
static bool recover(struct follower *follower, struct error *error)
{
    bool gone =
        error->code == ECONNRESET || error->code == ESHUTDOWN || error->code == ECONNREFUSED;

    progress_clear(&follower->progress);
    client_close(follower->ctl->client);
    follower->ctl->client = NULL;
    if (gone && wait_for_daemon(follower, error) == 0)
        return true;
    if (error->code != EINTR || follower->interrupted || follower->deadline)
        return false;
    follower->interrupted = true;
    return true;
}

/* With a key, a submission whose reply was lost can be made again. */
static int ensure_key(json_object *parameters, struct error *error)
{
    uint64_t random[2];
    char text[sizeof(random) * 2 + 1];

    if (*get_text(parameters, "key"))
        return 0;
    if (getrandom(random, sizeof(random), 0) != sizeof(random))
        return error_set(error, EIO, "cannot make a request key: give one with --key");
    snprintf(text, sizeof(text), "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
    put_text(parameters, "key", text);
    return 0;
}

int follower_submit(struct follower *follower, json_object *parameters, struct error *error)
{
    json_object *reply;

    if (ensure_key(parameters, error) < 0)
        return -EIO;
    /* After an interrupt, too, the ID is needed: there may be a job to cancel. */
    while (files_call(follower->files, follower->ctl, "Copy", parameters, &reply, error) < 0) {
        if (recover(follower, error))
            continue;
        if (error->code == ECONNREFUSED || error->code == EINTR)
            error_format(error, error->code,
                         "%s; the job may have been accepted, so repeat it with --key %s",
                         error->message, get_text(parameters, "key"));
        return -error->code;
    }
    keep_job(follower, reply);
    return 0;
}

int job_resume(struct ctl *ctl, json_object *job, const struct files *files, json_object **reply,
               struct error *error)
{
    json_object *parameters = job_parameters(get_number(job, "id"));
    struct files reopened = {0};
    int result = files || !get_flag(job, "needs_files") ? 0 : files_reopen(&reopened, job, error);

    if (result == 0)
        result = files_call(files ? files : &reopened, ctl, "Resume", parameters, reply, error);
    files_close(&reopened);
    json_object_put(parameters);
    return result;
}

/* We resume our own job if the restart stopped it, but not if someone had paused it. */
static bool should_resume(json_object *before, json_object *now)
{
    return before && !text_is(before, "state", "paused") && text_is(now, "state", "paused") &&
           get_flag(now, "needs_files") && get_number(now, "uid") == geteuid();
}

static int resume_after_restart(struct follower *follower, json_object *job, json_object **reply,
                                struct error *error)
{
    if (job_resume(follower->ctl, job, follower->files, reply, error) == 0)
        return 0;
    return error_set(error, error->code, "cannot resume after the restart: %s", error->message);
}

/* On a new connection, checks that the job is still ours, and cancels or resumes it if need be. */
static int rejoin(struct follower *follower, struct error *error)
{
    json_object *reply;
    int result = ctl_call(follower->ctl, "GetJob", job_parameters(follower->id), &reply, error);

    if (result < 0)
        return result;

    json_object *job = json_object_get(get_child(reply, "job"));
    json_object_put(reply);
    reply = NULL;
    if (follower->job && !text_is(job, "key", get_text(follower->job, "key")))
        result = error_set(error, ESRCH, "reachd came back with another journal");
    else if (follower->interrupted && !job_has_ended(job))
        result = ctl_call(follower->ctl, "Cancel", job_parameters(follower->id), &reply, error);
    else if (should_resume(follower->job, job))
        result = resume_after_restart(follower, job, &reply, error);
    json_object_put(reply);
    json_object_put(job);
    return result;
}

/* Where there is no progress bar to show it, each reason to wait is printed once. */
static void show_progress(struct follower *follower)
{
    struct ctl *ctl = follower->ctl;
    json_object *job = follower->job;
    const char *reason = job_reason_to_wait(job);

    if (follower->progress.shown)
        progress_show(&follower->progress, job);
    else if (reason && !ctl_option(ctl, "quiet") && ctl_is_news(ctl, reason))
        print_problem("job %" PRIu64 " waits: %s", follower->id, reason);
}

/* `interval_ms` is 0 for the daemon's own. */
static int await_reports(struct follower *follower, uint64_t interval_ms, struct error *error)
{
    struct client_call call = {
        .method = "Wait", .parameters = job_parameters(follower->id), .more = true};

    put_nonzero(call.parameters, "interval_ms", interval_ms);

    int result = client_send(follower->ctl->client, &call, error);
    json_object_put(call.parameters);
    for (bool continues = true; continues && result >= 0;) {
        json_object *reply;

        result = client_receive(follower->ctl->client, &reply, error);
        continues = result > 0;
        if (result >= 0)
            keep_job(follower, reply);
        if (continues)
            show_progress(follower);
    }
    progress_clear(&follower->progress);
    return result;
}

static int await_end(struct follower *follower, struct error *error)
{
    int result = await_reports(follower, follower->progress.shown ? 0 : QUIET_INTERVAL_MS, error);

    /* The daemon of release 0.1.0 refuses an interval. */
    return result == -EINVAL ? await_reports(follower, 0, error) : result;
}

static int follow(struct follower *follower, struct error *error)
{
    for (bool fresh = !follower->interrupted;; fresh = false) {
        int result = fresh ? 0 : rejoin(follower, error);

        if (result == 0)
            result = await_end(follower, error);
        if (result == 0 || !recover(follower, error))
            return result;
    }
}

static void warn_of_incomplete_files(struct ctl *ctl, json_object *job)
{
    /* The first writes nothing, and the second has a map that says what is in the file. */
    if (get_flag(job, "compare") || get_flag(job, "rescue"))
        return;
    for (size_t i = 0; i < get_count(job, "destinations"); i++) {
        json_object *destination = get_item(job, "destinations", i);
        struct stat status;

        if (get_flag(destination, "file") && !text_is(destination, "state", "done") &&
            stat(get_text(destination, "name"), &status) == 0 && S_ISREG(status.st_mode))
            warnings_add(ctl, "incomplete-file",
                         "%s is incomplete, whatever its size: only the first %" PRIu64
                         " bytes of the copy are certain to be in it",
                         get_text(destination, "name"), get_number(destination, "bytes_done"));
    }
}

static int report_end(struct follower *follower)
{
    struct error error;

    /* The job knows nothing of what went wrong between its pipe and our standard output. */
    if (follower->relays && !follower->interrupted && relays_finish(follower->relays, &error) < 0)
        return ctl_fail(follower->ctl, &error);
    if (!follower->finish)
        warn_of_incomplete_files(follower->ctl, follower->job);
    else if (follower->finish(follower, &error) < 0)
        return ctl_fail(follower->ctl, &error);
    warnings_report(follower->ctl, follower->job);
    return job_report_end(follower->ctl, follower->job);
}

int follower_finish(struct follower *follower)
{
    struct error error;
    int status = EXIT_FAILURE;

    if (follow(follower, &error) == 0) {
        status = report_end(follower);
    } else {
        if (error.code != ESRCH && follower->job && !follower->ctl->standalone.daemon)
            error_format(&error, error.code,
                         "%s; job %" PRIu64 " may still be unfinished: see \"reachctl status\"",
                         error.message, follower->id);
        ctl_fail(follower->ctl, &error);
    }
    json_object_put(follower->job);
    return status;
}

static void show_id(json_object *job)
{
    printf("%" PRIu64 "\n", get_number(job, "id"));
}

int follower_detach_or_finish(struct follower *follower)
{
    if (ctl_option(follower->ctl, "detach") && !follower->interrupted)
        return ctl_print(follower->ctl, follower->job, show_id);
    return follower_finish(follower);
}
