#include "request.h"

#include "../core/output.h"
#include "../job/warnings.h"
#include "range_file.h"
#include "reachd/base/units.h"
#include "reachd/control/range_list.h"
#include "reachd/policy/policy.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static int length_parse(const char *text, uint64_t *out, struct error *error)
{
    int result = size_parse(text, out, error);

    return result == 0 && !*out ? error_set(error, EINVAL, "a length of 0 copies nothing") : result;
}

static int put_quantities(const struct ctl *ctl, json_object *parameters, struct error *error)
{
    static const struct {
        const char *option, *parameter;
        int (*parse)(const char *text, uint64_t *out, struct error *error);
        bool is_extent;
    } quantities[] = {
        {"src-offset", "src_offset", size_parse, true},
        {"dst-offset", "dst_offset", size_parse, true},
        {"length", "length", length_parse, true},
        {"rate", "rate", rate_parse, false},
    };

    for (size_t i = 0; i < ARRAY_SIZE(quantities); i++) {
        const char *option = quantities[i].option, *text = ctl_option(ctl, option);
        uint64_t value;

        if (!text)
            continue;
        if (quantities[i].is_extent && ctl_option(ctl, "ranges"))
            return error_set(error, EINVAL, "--ranges and --%s exclude each other", option);
        if (quantities[i].parse(text, &value, error) < 0)
            return error_set(error, EINVAL, "--%s: %s", option, error->message);
        put_number(parameters, quantities[i].parameter, value);
    }
    return 0;
}

int request_read_options(const struct ctl *ctl, json_object *parameters, struct error *error)
{
    const char *path = ctl_option(ctl, "path"), *priority = ctl_option(ctl, "priority");
    struct terms terms;

    if (path && path_choice_parse(path, &terms.path) < 0)
        return error_set(error, EINVAL, "--path: \"%s\" is not " PATH_CHOICE_WORDS, path);
    if (priority && priority_parse(priority, &terms.priority) < 0)
        return error_set(error, EINVAL, "--priority: \"%s\" is not high, normal or low", priority);
    put_text(parameters, "path", path);
    put_text(parameters, "priority", priority);
    put_text(parameters, "label", ctl_option(ctl, "label"));
    put_text(parameters, "key", ctl_option(ctl, "key"));
    if (ctl_option(ctl, "reserve"))
        put_flag(parameters, "reserve", true);
    if (ctl_option(ctl, "verify"))
        put_flag(parameters, "verify", true);
    if (ctl_option(ctl, "truncate"))
        put_flag(parameters, "truncate", true);
    if (ctl_option(ctl, "skip-identical"))
        put_flag(parameters, "skip_identical", true);
    if (ctl_option(ctl, "rescue"))
        put_flag(parameters, "rescue", true);
    if (ctl_option(ctl, "no-sparse"))
        put_flag(parameters, "sparse", false);
    if (ctl_option(ctl, "allow-mounted-source"))
        put_flag(parameters, "allow_mounted_source", true);
    return put_quantities(ctl, parameters, error);
}

static int put_ranges(struct copy_request *request, struct ctl *ctl, const char *path,
                      struct error *error)
{
    struct range_file file;
    int result = range_file_read(path, &file, error);

    if (result < 0)
        return result;
    if (*file.warning)
        warnings_add(ctl, "range-list-comment", "%s", file.warning);

    int fd = range_list_seal(file.ranges, file.count, error);
    free(file.ranges);
    if (fd < 0)
        return fd;
    put_number(request->parameters, "ranges_fd", files_attach(&request->files, fd));
    return 0;
}

static int add_end(struct copy_request *request, struct ctl *ctl, const char *word,
                   enum end_role role, json_object **name, struct error *error)
{
    if (strcmp(word, "-") == 0)
        return relays_add(&request->relays, &request->files, request->parameters, role, name,
                          error);
    return files_add(&request->files, ctl, word, role, name, error);
}

static int put_ends(struct copy_request *request, struct ctl *ctl, enum end_role role,
                    struct error *error)
{
    json_object *destinations = put_array(request->parameters, "destinations"), *name;
    int result = 0;

    for (size_t i = 1; i < ctl->operand_count && result == 0; i++) {
        result = add_end(request, ctl, ctl->operands[i], role, &name, error);
        json_object_array_add(destinations, name);
    }
    if (result < 0)
        return result;
    result = add_end(request, ctl, ctl->operands[0], ROLE_SOURCE, &name, error);
    put_child(request->parameters, "source", name);
    return result;
}

static const char *report_path(const struct ctl *ctl)
{
    return ctl_option(ctl, "rescue") ?: ctl_option(ctl, "ranges-out");
}

/* It comes before the ends, so that one of them that is the same file is open for writing too. */
static int put_report(struct copy_request *request, struct ctl *ctl, enum end_role role,
                      struct error *error)
{
    json_object *name;

    if (!report_path(ctl))
        return 0;
    output_avoid(report_path(ctl));

    int result = files_add_report(&request->files, report_path(ctl),
                                  role == ROLE_SOURCE ? ROLE_DESTINATION : role, &name, error);
    put_child(request->parameters, "report", name);
    return result;
}

int request_open(struct copy_request *request, struct ctl *ctl, enum end_role destination_role)
{
    const char *ranges = ctl_option(ctl, "ranges");
    struct error error;

    *request = (struct copy_request){.parameters = json_object_new_object()};
    for (size_t i = 0; i < ctl->operand_count; i++)
        output_avoid(ctl->operands[i]);
    if (relays_prepare(ctl, &error) < 0 ||
        request_read_options(ctl, request->parameters, &error) < 0)
        return ctl_usage(ctl, "%s", error.message);
    if ((ranges && put_ranges(request, ctl, ranges, &error) < 0) || ctl_connect(ctl, &error) < 0 ||
        put_report(request, ctl, destination_role, &error) < 0 ||
        put_ends(request, ctl, destination_role, &error) < 0) {
        files_remove_created(&request->files);
        return ctl_fail(ctl, &error);
    }
    return EXIT_SUCCESS;
}

void request_close(struct copy_request *request)
{
    relays_close(&request->relays);
    files_close(&request->files);
    json_object_put(request->parameters);
}
