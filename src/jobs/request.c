#include "request.h"

#include "digest.h"

#include <errno.h>

static int check_text(const char *what, const char *text, size_t limit, struct error *error)
{
    if (text && strlen(text) > limit)
        return error_set(error, EINVAL, "a %s has at most %zu bytes", what, limit);
    return 0;
}

static int check_modes(const struct job_request *request, struct error *error)
{
    const struct job_options *options = &request->options;

    if (options->compare && (options->skip_identical || options->rescue || options->truncate ||
                             options->terms.verify || options->terms.path || request->edits.size))
        return error_set(error, EINVAL,
                         "a comparison writes nothing, so it takes no option about writing");
    if ((options->compare || options->rescue) && request->destination_count > 1)
        return error_set(error, EINVAL, "a %s has one destination, not %zu",
                         options->compare ? "comparison" : "rescue", request->destination_count);
    if (options->rescue && (options->truncate || request->edits.size))
        return error_set(
            error, EINVAL,
            "a rescue may be incomplete, so it does not truncate or edit its destination");
    if (options->rescue && options->terms.path == CHOICE_FAST_ONLY)
        return error_set(
            error, EINVAL,
            "a rescue reads damaged areas through the host, so it cannot be fast-only");
    if (request->shortcut && (!options->exports || request->source.fd < 0))
        return error_set(error, EINVAL, "image_fd is for a source that is an export");
    if (options->rescue && !request->report.name)
        return error_set(error, EINVAL, "a rescue needs a report file for its map");
    if (request->report.name && !options->rescue && !options->compare)
        return error_set(error, EINVAL, "only a rescue or a comparison has a report file");
    return check_text("name", request->report.name, JOB_NAME_MAX, error);
}

int request_check(const struct job_request *request, struct error *error)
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
    if (check_modes(request, error) < 0 ||
        check_text("label", request->label, JOB_LABEL_MAX, error) < 0)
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
    if (request->report.name)
        digest = digest_text(digest, request->report.name);
    for (size_t i = 0; i <= request->destination_count; i++)
        digest = digest_text(digest, request_end(request, i)->name);

    /* A repeated clone finds other signatures and draws other IDs, so edits do not count. */
    return request->edits.size ? digest_text(digest, "clone") : digest;
}

struct record *request_to_record(const struct job_request *request, const struct caller *caller,
                                 struct atoms *atoms)
{
    struct record *record = record_new(request->destination_count);

    record_set_caller(atoms, record, caller);
    atom_set(atoms, &record->job.label, request->label && *request->label ? request->label : NULL);
    atom_set(atoms, &record->job.key, request->key && *request->key ? request->key : NULL);
    atom_set(atoms, &record->job.report, request->report.name);
    record->job.options = request->options;
    record->range =
        (struct range){request->source_offset, request->destination_offset, request->length};
    record->to_end = !request->length && !request->ranges;
    if (request->edits.size) {
        record->edits_size = request->edits.size;
        record->edits_digest = digest_edits(&request->edits);
        record->edits = (struct edits){xcalloc(record->edits_size, 1), record->edits_size};
        memcpy(record->edits.bytes, request->edits.bytes, record->edits_size);
    }
    record->request_digest = digest_request(request);
    for (size_t i = 0; i <= request->destination_count; i++) {
        atom_set(atoms, &record->ends[i].name, request_end(request, i)->name);
        record->ends[i].passed = request_end(request, i)->fd >= 0;
    }
    return record;
}
