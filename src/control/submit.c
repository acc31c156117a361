/* The methods that carry a request or descriptors: Copy, Run, Explain and Resume. */
#include "describe.h"
#include "methods.h"
#include "reachd/control/range_list.h"
#include "reachd/control/sealed.h"
#include "verdicts.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MAX_ENDS (1 + COPY_MAX_DESTINATIONS)

struct submission {
    struct control *control;
    struct call *call;
    json_object *parameters; /* holds the strings */
    struct job_request request;
    /*
     * The source, each destination, and any report, with room for the image behind them. The
     * descriptors are still the call's.
     */
    struct named_end ends[MAX_ENDS + 2];
    size_t end_count;
    int ranges_fd, edits_fd, image_fd, extents_fd; /* the call's, or -1 */
    job_callback *answer;                          /* NULL to explain */
    const char *user;
    struct caller subject;
    struct work preparation;
    struct error error;
};

static int read_descriptor(struct params *params, const struct call *call, const char *name,
                           json_object *value)
{
    uint64_t index = params_check_number(params, name, value, 0, INT64_MAX);

    if (index < call->passed.count)
        return call->passed.fds[index];
    params_fault(params, name, "no descriptor has the index %ju: %zu came with the call",
                 (uintmax_t)index, call->passed.count);
    return -1;
}

static int read_optional_descriptor(struct params *params, const struct call *call,
                                    const char *name)
{
    json_object *index = params_child(params, name, OPTIONAL, json_type_int);

    return index ? read_descriptor(params, call, name, index) : -1;
}

/* Returns how many there are. */
static size_t read_files(struct params *params, const struct call *call, struct named_end *files)
{
    json_object *map = params_child(params, "files", OPTIONAL, json_type_object);
    size_t count = 0;

    if (!map)
        return 0;
    if (json_object_object_length(map) > MAX_ENDS) {
        params_fault(params, "files", "a job has at most %d", MAX_ENDS);
        return 0;
    }
    json_object_object_foreach(map, name, index)
        files[count++] = (struct named_end){name, read_descriptor(params, call, "files", index)};
    return count;
}

/* A file that no end names is a mistake that would make that end a namespace. */
static void assign_files(struct params *params, struct submission *submission)
{
    struct named_end files[MAX_ENDS];
    size_t count = read_files(params, submission->call, files);

    for (size_t i = 0; i < count && !params->faulty; i++) {
        bool used = false;

        for (size_t end = 0; end < submission->end_count; end++) {
            if (strcmp(submission->ends[end].name, files[i].name) == 0) {
                submission->ends[end].fd = files[i].fd;
                used = true;
            }
        }
        if (!used)
            params_fault(params, "files", "\"%s\" is neither the source nor a destination",
                         files[i].name);
    }
}

static void read_ends(struct params *params, struct submission *submission)
{
    submission->ends[0] = (struct named_end){params_text(params, "source", REQUIRED), -1};

    json_object *names = params_child(params, "destinations", REQUIRED, json_type_array);
    size_t count = names ? json_object_array_length(names) : 0;

    if (count < 1 || count > COPY_MAX_DESTINATIONS) {
        params_fault(params, "destinations", "a job has from 1 to %d", COPY_MAX_DESTINATIONS);
        count = 0;
    }
    for (size_t i = 0; i < count; i++) {
        json_object *name = json_object_array_get_idx(names, i);

        submission->ends[1 + i] =
            (struct named_end){params_check_text(params, "destinations", name), -1};
    }
    submission->request.destination_count = count;
    submission->end_count = 1 + count;

    const char *report = params_text(params, "report", OPTIONAL);
    if (report)
        submission->ends[submission->end_count++] = (struct named_end){report, -1};
    assign_files(params, submission);
    if (report && submission->ends[1 + count].fd < 0)
        params_fault(params, "report", "expected a name that `files` has");
}

static struct range read_range(struct params *params, json_object *item)
{
    static const char *const fields[] = {"src_offset", "dst_offset", "length"};
    uint64_t values[ARRAY_SIZE(fields)] = {0};

    for (size_t i = 0; i < ARRAY_SIZE(fields); i++) {
        json_object *value = get_child(item, fields[i]);

        if (value && json_object_object_length(item) == ARRAY_SIZE(fields))
            values[i] = params_check_number(params, "ranges", value, 0, INT64_MAX);
        else
            params_fault(params, "ranges", "a range has src_offset, dst_offset and length");
    }
    return (struct range){values[0], values[1], values[2]};
}

static void read_range_list(struct params *params, json_object *list, struct job_request *request)
{
    size_t count = json_object_array_length(list);

    if (count < 1 || count > INLINE_RANGES_MAX) {
        params_fault(params, "ranges", "expected from 1 to %d; ranges_fd takes more",
                     INLINE_RANGES_MAX);
        return;
    }
    request->ranges = xcalloc(count, sizeof(*request->ranges));
    request->range_count = count;
    for (size_t i = 0; i < count; i++)
        request->ranges[i] = read_range(params, json_object_array_get_idx(list, i));
}

static void read_extent(struct params *params, struct submission *submission)
{
    struct job_request *request = &submission->request;
    json_object *list = params_child(params, "ranges", OPTIONAL, json_type_array);

    submission->ranges_fd = read_optional_descriptor(params, submission->call, "ranges_fd");
    request->source_offset = params_number(params, "src_offset", OPTIONAL, 0, INT64_MAX);
    request->destination_offset = params_number(params, "dst_offset", OPTIONAL, 0, INT64_MAX);
    request->length = params_number(params, "length", OPTIONAL, 1, INT64_MAX);

    bool single = request->source_offset || request->destination_offset || request->length;
    if (single + (list != NULL) + (submission->ranges_fd >= 0) > 1)
        params_fault(params, list ? "ranges" : "ranges_fd",
                     "give one of ranges, ranges_fd, or offsets and a length");
    if (list)
        read_range_list(params, list, request);
}

static void read_clone_descriptors(struct params *params, struct submission *submission)
{
    submission->edits_fd = read_optional_descriptor(params, submission->call, "edits_fd");
    submission->image_fd = read_optional_descriptor(params, submission->call, "image_fd");
    submission->extents_fd = read_optional_descriptor(params, submission->call, "extents_fd");
    if ((submission->image_fd < 0) != (submission->extents_fd < 0))
        params_fault(params, "image_fd", "give both image_fd and extents_fd, or neither");
}

static void read_option(struct params *params, const struct job_option *option,
                        struct job_options *options)
{
    const char *name = option->name;

    if (option->type == OPTION_WORD) {
        const char *word = params_text(params, name, OPTIONAL);

        if (word && option->parse(word, options) < 0)
            params_fault(params, name, "expected %s", option->expected);
    } else if (option->type == OPTION_NUMBER) {
        uint64_t max = option->member.size == sizeof(uint32_t) ? UINT32_MAX : INT64_MAX;

        job_option_set(option, options, params_number(params, name, OPTIONAL, 0, max));
    } else {
        job_option_set(option, options,
                       params_flag(params, name, option->type == OPTION_DEFAULT_ON));
    }
}

/* Gives each end a descriptor of its own, for the job to take over. Ends the call on failure. */
static bool duplicate_descriptors(struct call *call, struct named_end *ends, size_t count)
{
    static const struct error exhausted = {EDQUOT, "the daemon has no room for more descriptors"};

    for (size_t i = 0; i < count; i++) {
        if (ends[i].fd < 0)
            continue;
        ends[i].fd = fcntl(ends[i].fd, F_DUPFD_CLOEXEC, 0);
        if (ends[i].fd >= 0)
            continue;
        while (i--) {
            if (ends[i].fd >= 0)
                close(ends[i].fd);
        }
        call_fail(call, &exhausted);
        return false;
    }
    return true;
}

static void reply_with_explanation(void *context, const struct explanation *explanation,
                                   const struct error *error)
{
    struct call *call = context;
    const struct control *control = call->state;

    if (error) {
        call_fail(call, error);
        return;
    }

    json_object *reply = describe_explanation(explanation);
    put_route_verdicts(reply, explanation, control->jobs, call->caller);
    call_reply(call, reply);
}

static void submission_free(struct submission *submission)
{
    if (submission->request.shortcut) /* its descriptor is still the call's */
        ranges_free(&submission->request.shortcut->extents);
    free(submission->request.shortcut);
    free(submission->request.ranges);
    edits_free(&submission->request.edits);
    caller_free(&submission->subject);
    json_object_put(submission->parameters);
    free(submission);
}

static void hand_over(struct submission *submission)
{
    struct job_request *request = &submission->request;
    struct jobs *jobs = submission->control->jobs;
    struct call *call = submission->call;

    if (!jobs) {
        refuse_while_stopping(call);
        return;
    }
    submission->ends[submission->end_count] = (struct named_end){.fd = submission->image_fd};
    if (!duplicate_descriptors(call, submission->ends, submission->end_count + 1))
        return;
    if (request->shortcut)
        request->shortcut->fd = submission->ends[submission->end_count].fd;
    request->source = submission->ends[0];
    request->destinations = &submission->ends[1];
    request->report = submission->ends[1 + request->destination_count];
    call->state = submission->control;
    if (!submission->answer)
        jobs_explain(jobs, call->caller, submission->user ? &submission->subject : NULL, request,
                     reply_with_explanation, call);
    else
        jobs_submit(jobs, call->caller, request, submission->answer, call);
    request->ranges = NULL;
    request->shortcut = NULL;
}

static int read_edits(int fd, struct job_request *request, struct error *error)
{
    uint64_t size;

    if (sealed_size("edits", fd, &size, error) < 0)
        return -EINVAL;
    if (size > EDITS_MAX_BYTES)
        return error_set(error, EDQUOT, "the edits of a job take at most 16 MiB");
    request->edits = (struct edits){sealed_read("edits", fd, size, error), size};
    if (!request->edits.bytes)
        return -EINVAL;
    return edits_validate(&request->edits, request->destination_count, error);
}

static int read_shortcut(struct submission *submission, struct error *error)
{
    struct shortcut *shortcut = submission->request.shortcut = xcalloc(1, sizeof(*shortcut));

    shortcut->fd = submission->image_fd;
    return range_list_read("extents", submission->extents_fd, &shortcut->extents.items,
                           &shortcut->extents.count, error)
               ?: shortcut_prepare(shortcut, error);
}

static void prepare(struct work *work)
{
    struct submission *submission = container_of(work, struct submission, preparation);
    struct job_request *request = &submission->request;

    if (submission->user &&
        caller_lookup(submission->user, &submission->subject, &submission->error) < 0)
        return;
    if (submission->edits_fd >= 0 &&
        read_edits(submission->edits_fd, request, &submission->error) < 0)
        return;
    if (submission->image_fd >= 0 && read_shortcut(submission, &submission->error) < 0)
        return;
    if (submission->ranges_fd >= 0)
        range_list_read("ranges", submission->ranges_fd, &request->ranges, &request->range_count,
                        &submission->error);
}

static void on_prepared(struct work *work)
{
    struct submission *submission = container_of(work, struct submission, preparation);

    if (submission->error.code)
        call_fail(submission->call, &submission->error);
    else
        hand_over(submission);
    submission_free(submission);
}

static void start_preparing(struct call *call)
{
    struct submission *submission = call->state;

    submission->preparation = (struct work){.run = prepare, .done = on_prepared};
    loop_offload(submission->control->loop, &submission->preparation);
}

/* No thread and no memory is spent on a caller who would be refused in any case. */
static bool may_prepare(const struct submission *submission)
{
    static const struct error not_root = {EACCES, "only root may ask on behalf of another user"};
    const struct policy *policy = jobs_policy(submission->control->jobs);
    struct call *call = submission->call;

    if (submission->user && !caller_is_operator(call->caller))
        call_fail(call, &not_root);
    else if (!policy_admits(policy, call->caller))
        refuse_unadmitted(call);
    else
        return true;
    return false;
}

static void submit(struct control *control, struct call *call, struct params *params,
                   job_callback *answer)
{
    struct submission *submission = xcalloc(1, sizeof(*submission));

    submission->control = control;
    submission->call = call;
    submission->parameters = json_object_get(call->parameters);
    submission->answer = answer;
    read_ends(params, submission);
    read_extent(params, submission);
    read_clone_descriptors(params, submission);
    for (size_t i = 0; i < job_option_count; i++)
        read_option(params, &job_option_table[i], &submission->request.options);
    submission->request.label = params_text(params, "label", OPTIONAL);
    submission->request.key = params_text(params, "key", OPTIONAL);
    submission->user = answer ? NULL : params_text(params, "user", OPTIONAL);

    bool needs_thread = submission->user || submission->ranges_fd >= 0 ||
                        submission->edits_fd >= 0 || submission->image_fd >= 0;
    if (!params_accept(params, call) || (needs_thread && !may_prepare(submission))) {
        submission_free(submission);
    } else if (needs_thread) {
        call->state = submission;
        call_take_turn(call, start_preparing);
    } else {
        hand_over(submission);
        submission_free(submission);
    }
}

void method_copy(struct control *control, struct call *call, struct params *params)
{
    submit(control, call, params, reply_with_job);
}

void method_run(struct control *control, struct call *call, struct params *params)
{
    submit(control, call, params, reply_with_outcome);
}

void method_explain(struct control *control, struct call *call, struct params *params)
{
    submit(control, call, params, NULL);
}

void method_resume(struct control *control, struct call *call, struct params *params)
{
    struct named_end files[MAX_ENDS];
    uint64_t id = params_job_id(params);
    size_t count = read_files(params, call, files);

    if (params_accept(params, call) && duplicate_descriptors(call, files, count))
        jobs_resume(control->jobs, call->caller, id, files, count, reply_with_job, call);
}
