#include "reachd/jobs/fields.h"

#include "reachd/base/digest.h"

#include <errno.h>

#define ASKED(name) MEMBER(struct job_options, name)
#define SPEC(name) MEMBER(struct copy_spec, name)

/* The first rows were in journal version 1, whose request keys depend on their order. */
#define VERSION_1_OPTIONS 8

static int parse_path(const char *word, struct job_options *options)
{
    return path_choice_parse(word, &options->terms.path);
}

static int parse_priority(const char *word, struct job_options *options)
{
    return priority_parse(word, &options->terms.priority);
}

static int parse_stream(const char *word, struct job_options *options)
{
    bool is_plain = strcmp(word, "plain") == 0;

    options->stream = is_plain ? STREAM_PLAIN : STREAM_FRAMED;
    return is_plain || strcmp(word, "framed") == 0 ? 0 : -EINVAL;
}

/* Add new options at the end, and never rename one. */
const struct job_option job_option_table[] = {
    {"path", OPTION_WORD, ASKED(terms.path), .parse = parse_path, .expected = PATH_CHOICE_WORDS},
    {"priority", OPTION_WORD, ASKED(terms.priority), .parse = parse_priority,
     .expected = "high, normal or low"},
    {"rate", OPTION_NUMBER, .member = ASKED(terms.rate)},
    {"verify", OPTION_FLAG, .member = ASKED(terms.verify)},
    {"sparse", OPTION_DEFAULT_ON, ASKED(no_sparse), .spec = SPEC(sparse), .shown = true},
    {"allow_mounted_source", OPTION_FLAG, ASKED(allow_mounted), .spec = SPEC(source_may_change)},
    {"command_bytes", OPTION_NUMBER, ASKED(command_bytes), .spec = SPEC(command_bytes)},
    {"depth", OPTION_NUMBER, ASKED(depth), .spec = SPEC(depth)},
    {"truncate", OPTION_FLAG, ASKED(truncate), .spec = SPEC(truncate)},
    {"exports", OPTION_FLAG, .member = ASKED(exports)},
    {"stream", OPTION_WORD, ASKED(stream), .spec = SPEC(stream), .parse = parse_stream,
     .expected = "plain or framed"},
    {"compare", OPTION_FLAG, ASKED(compare), .spec = SPEC(compare), .shown = true},
    {"skip_identical", OPTION_FLAG, ASKED(skip_identical), .spec = SPEC(skip_identical),
     .shown = true},
    {"rescue", OPTION_FLAG, ASKED(rescue), .shown = true},
    {"reserve", OPTION_FLAG, .member = ASKED(reserve)},
};

const size_t job_option_count = ARRAY_SIZE(job_option_table);

/* A member of struct leg_progress, which goes back with the checkpoint; or of struct leg_status. */
#define PROGRESS(name) \
    offsetof(struct leg_status, written.name), offsetof(struct leg_status, flushed.name)
#define STATUS(name) offsetof(struct leg_status, name), offsetof(struct leg_status, name)

static const struct {
    const char *name;
    size_t written, flushed; /* where struct leg_status has it, as a uint64_t */
    struct member option;    /* the flag without which it is not shown, if there is one */
} counter_table[COUNTER_COUNT] = {
    [COUNTER_DONE] = {"bytes_done", PROGRESS(position), {0}},
    [COUNTER_DEVICE] = {"bytes_device", PROGRESS(bytes_device), {0}},
    [COUNTER_HOST] = {"bytes_host", PROGRESS(bytes_host), {0}},
    [COUNTER_SPARSE] = {"bytes_sparse", PROGRESS(bytes_sparse), {0}},
    [COUNTER_VERIFIED] = {"bytes_verified", STATUS(bytes_verified), {0}},
    [COUNTER_SKIPPED] = {"bytes_skipped", PROGRESS(bytes_skipped), ASKED(skip_identical)},
    [COUNTER_TRUSTED] = {"bytes_trusted", PROGRESS(bytes_trusted), ASKED(rescue)},
    [COUNTER_MISSING] = {"bytes_missing", PROGRESS(bytes_missing), ASKED(rescue)},
    [COUNTER_DIFFERENT] = {"bytes_different", PROGRESS(bytes_different), ASKED(compare)},
    [COUNTER_FIRST_DIFFERENCE] = {"first_difference", PROGRESS(first_difference), ASKED(compare)},
    [COUNTER_RANGES_LISTED] = {"ranges_listed", PROGRESS(ranges_listed), ASKED(compare)},
};

uint64_t member_get(struct member member, const void *object)
{
    const char *at = (const char *)object + member.offset;
    uint64_t wide;
    uint32_t narrow;

    if (member.size == sizeof(wide))
        return *(uint64_t *)memcpy(&wide, at, sizeof(wide));
    if (member.size == sizeof(narrow))
        return *(uint32_t *)memcpy(&narrow, at, sizeof(narrow));
    return *(const bool *)at;
}

void member_set(struct member member, void *object, uint64_t value)
{
    char *at = (char *)object + member.offset;
    uint32_t narrow = (uint32_t)value;

    if (member.size == sizeof(value))
        memcpy(at, &value, sizeof(value));
    else if (member.size == sizeof(narrow))
        memcpy(at, &narrow, sizeof(narrow));
    else
        *(bool *)at = value != 0;
}

uint64_t job_option_get(const struct job_option *option, const struct job_options *options)
{
    uint64_t value = member_get(option->member, options);

    return option->type == OPTION_DEFAULT_ON ? !value : value;
}

void job_option_set(const struct job_option *option, struct job_options *options, uint64_t value)
{
    member_set(option->member, options, option->type == OPTION_DEFAULT_ON ? !value : value);
}

void job_options_apply(const struct job_options *options, struct copy_spec *spec)
{
    for (size_t i = 0; i < job_option_count; i++) {
        const struct job_option *option = &job_option_table[i];

        if (option->spec.size)
            member_set(option->spec, spec, job_option_get(option, options));
    }
}

uint64_t job_options_digest(const struct job_options *options, uint64_t digest)
{
    for (size_t i = 0; i < job_option_count; i++) {
        uint64_t value = member_get(job_option_table[i].member, options);

        if (i < VERSION_1_OPTIONS)
            digest = digest_number(digest, value);
        else if (value)
            digest = digest_number(digest_text(digest, job_option_table[i].name), value);
    }
    return digest;
}

const char *job_counter_name(enum job_counter counter)
{
    return counter_table[counter].name;
}

bool job_counter_applies(enum job_counter counter, const struct job_options *options)
{
    struct member option = counter_table[counter].option;

    return !option.size || member_get(option, options);
}

void job_counters_written(const struct leg_status *status, uint64_t *counters)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        memcpy(&counters[i], (const char *)status + counter_table[i].written, sizeof(*counters));
}

void job_counters_flushed(const struct leg_status *status, uint64_t *counters)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        memcpy(&counters[i], (const char *)status + counter_table[i].flushed, sizeof(*counters));
}

void job_counters_restore(struct leg_status *status, const uint64_t *counters)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        memcpy((char *)status + counter_table[i].flushed, &counters[i], sizeof(*counters));
    status->written = status->flushed;
}
