#include "locate.h"

#include <errno.h>
#include <stdio.h>

#define MAX_PARTITIONS 256

int locate_by_name(struct live_job *live, struct namespace_window *windows, struct error *error)
{
    int result = 0;

    for (size_t i = 0; i <= live_leg_count(live) && result == 0; i++) {
        const struct stored_end *stored = &live->record->ends[i];

        if (!stored->passed)
            result = policy_resolve(live->jobs->policy, live->jobs->topology, stored->name,
                                    &windows[i], error);
    }
    return result;
}

/* Device names and numbers may have changed, so a partition is known by where it starts. */
static bool find_partition(struct topology *topology, const struct nvme_namespace *ns,
                           uint64_t offset, struct namespace_window *out)
{
    char name[JOB_NAME_MAX];
    struct error ignored;

    for (int number = 1; number <= MAX_PARTITIONS; number++) {
        snprintf(name, sizeof(name), "%sp%d", ns->name, number);
        if (topology_resolve(topology, name, out, &ignored) == 0 && out->ns == ns &&
            out->offset == offset)
            return true;
    }
    return false;
}

static int locate_end(struct live_job *live, size_t index, bool may_wait,
                      struct namespace_window *out, struct error *error)
{
    const struct stored_end *stored = &live->record->ends[index];
    struct topology *topology = live->jobs->topology;

    if (stored->passed && live->slots[index].fd < 0)
        return error_set(error, EINVAL, "to be resumed, the job needs the file %s again",
                         stored->name);
    if (stored->passed)
        return 0;
    *out = (struct namespace_window){.ns = topology_find(topology, stored->identity)};
    if (out->ns && (!stored->base || find_partition(topology, out->ns, stored->base, out)))
        return 0;
    if (!may_wait)
        return error_set(error, ENOENT, "%s (%s) is not attached just now", stored->name,
                         stored->identity);
    return error_set(error, EAGAIN, "waits for %s (%s) to appear", stored->name, stored->identity);
}

/* Why an end without a fingerprint cannot be found again. */
static const char *obstacle_of(const struct stored_end *end, const struct job_options *options)
{
    if (end->passed && options->stream)
        return "is a stream, which cannot go back, so the job cannot be resumed; run it again";
    if (end->passed && options->exports)
        return "may hold other bytes when it is connected again, so the job cannot be resumed; run "
               "it again";
    return "has no unique ID, so the job cannot be resumed: another device may have taken its "
           "place; submit the job again";
}

int locate_check_possible(const struct record *record, struct error *error)
{
    for (size_t i = 0; i <= record->job.leg_count; i++) {
        const struct stored_end *end = &record->ends[i];

        if (!end->fingerprint)
            return error_set(error, ENOTSUP, "%s %s", end->name,
                             obstacle_of(end, &record->job.options));
    }
    return 0;
}

int locate_by_identity(struct live_job *live, bool may_wait, struct namespace_window *windows,
                       struct error *error)
{
    int result = locate_check_possible(live->record, error);
    const char *report = live->record->job.report;

    if (result == 0 && report && live->slots[live_report_index(live)].fd < 0)
        return error_set(error, EINVAL, "to be resumed, the job needs the file %s again", report);
    for (size_t i = 0; i <= live_leg_count(live) && result == 0; i++)
        result = locate_end(live, i, may_wait, &windows[i], error);
    return result;
}

static bool lies_on(const struct stored_end *stored, const struct end *file)
{
    struct footprint footprint = {0};

    footprint_parse(&footprint, stored->footprint ? stored->footprint : "");

    bool result = footprint_lies_on(&footprint, &file->footprint);
    footprint_free(&footprint);
    return result;
}

/* Whether `writer` may have written to the source of `reader` since that was submitted. */
static bool has_written_source(const struct record *writer, const struct live_job *live)
{
    const struct record *reader = live->record;

    if (writer->job.started_at <= 0 ||
        (job_state_is_final(writer->job.state) && writer->ended_at < reader->job.submitted_at))
        return false;
    for (size_t i = 1; i <= writer->job.leg_count; i++) {
        if (fingerprints_name_one_file(writer->ends[i].fingerprint, reader->ends[0].fingerprint) ||
            lies_on(&writer->ends[i], live->ends[0]))
            return true;
    }
    return false;
}

/*
 * Whether a new modification time of the source is no reason to refuse. Another program's edit may
 * hide behind ours, which does no harm: a resumed job first compares all that it has copied.
 */
static bool may_have_changed(const struct live_job *live)
{
    const struct store *store = &live->jobs->store;

    for (size_t i = 0; i < store->count; i++) {
        if (has_written_source(store->records[i], live))
            return true;
    }
    return live->record->job.options.allow_mounted;
}

int locate_check_unchanged(const struct live_job *live, struct error *error)
{
    for (size_t i = 0; i <= live_leg_count(live); i++) {
        const struct stored_end *stored = &live->record->ends[i];
        const struct end *end = live->ends[i];
        enum end_match match = end_recognize(end, stored->fingerprint);

        if (match == END_SAME || (match == END_MODIFIED && may_have_changed(live)))
            continue;
        return error_set(error, ESTALE,
                         "%s is not what it was when the job was submitted: it was %s since",
                         end->name, end->ns ? "reformatted or replaced" : "changed or replaced");
    }
    return 0;
}
