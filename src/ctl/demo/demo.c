/* Copies by each path on a simulated subsystem, and checks the bytes in its backing files. */
#include "../commands/commands.h"
#include "../job/job_view.h"
#include "../text/table.h"
#include "sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define IMAGE_SIZE (8 * MIB)
#define SOURCE 1
#define CLUSTER_SIZE 8

static const char topology[] = "link_speed: 1Gb/s\n"
                               "subsystems:\n"
                               "  - nqn: nqn.2026-01.io.reachd:demo\n"
                               "    namespaces:\n"
                               "      - &image { nsid: 1, file: 1.img, size: 8MiB }\n"
                               "      - { <<: *image, nsid: 2, file: 2.img }\n"
                               "      - { <<: *image, nsid: 3, file: 3.img }\n"
                               "      - { <<: *image, nsid: 4, file: 4.img }\n"
                               "      - &cluster { <<: *image, nsid: 5, file: 5.img, group: 5 }\n"
                               "      - { <<: *cluster, nsid: 6, file: 6.img }\n"
                               "      - { <<: *cluster, nsid: 7, file: 7.img }\n"
                               "      - { <<: *cluster, nsid: 8, file: 8.img }\n"
                               "      - { <<: *cluster, nsid: 9, file: 9.img }\n"
                               "      - { <<: *cluster, nsid: 10, file: 10.img }\n"
                               "      - { <<: *cluster, nsid: 11, file: 11.img }\n"
                               "      - { <<: *cluster, nsid: 12, file: 12.img }\n"
                               "    associations:\n"
                               "      - { groups: [1, 2], characteristic: fast }\n"
                               "      - { groups: [1, 3], characteristic: slow }\n"
                               "      - { groups: [5], characteristic: fast }\n";

static const struct example {
    const char *title;
    unsigned first, count; /* the destinations' NSIDs */
} examples[] = {
    {"1 to 2: a 02h pair", 2, 1},
    {"1 to 3: a 03h pair", 3, 1},
    {"1 to 4: unreachable", 4, 1},
    {"1 to 5-12: a fan-out", 5, CLUSTER_SIZE},
};

struct demo {
    struct ctl ctl;
    struct sandbox sandbox;
    uint8_t *image, *copy;
};

/* Writes the image to a namespace's file, or reads that into `copy`. */
static int transfer(struct demo *demo, unsigned nsid, bool is_write, struct error *error)
{
    char *name = xasprintf("%u.img", nsid);
    int fd = sandbox_file(&demo->sandbox, name, O_RDWR, error);
    ssize_t size;

    free(name);
    if (fd < 0)
        return fd;
    size = is_write ? write(fd, demo->image, IMAGE_SIZE) : read(fd, demo->copy, IMAGE_SIZE);
    close(fd);
    if (size != IMAGE_SIZE)
        return error_set(error, EIO, "cannot %s namespace %u; is there room in %s?",
                         is_write ? "fill" : "read", nsid, demo->sandbox.directory);
    return 0;
}

static json_object *namespace_name(unsigned nsid)
{
    char name[24];

    snprintf(name, sizeof(name), "nsid:%u", nsid);
    return text_value(name);
}

/* Adds the finished job to `result`. */
static int run_job(struct demo *demo, const struct example *example, json_object *result,
                   struct error *error)
{
    json_object *parameters = object_with("source", namespace_name(SOURCE));
    json_object *destinations = put_array(parameters, "destinations");
    json_object *reply = NULL, *job;
    int status;

    for (unsigned i = 0; i < example->count; i++)
        json_object_array_add(destinations, namespace_name(example->first + i));
    status = ctl_call(&demo->ctl, "Copy", parameters, &reply, error);
    if (status < 0)
        return status;
    parameters = job_parameters(get_number(get_child(reply, "job"), "id"));
    json_object_put(reply);
    status = ctl_call(&demo->ctl, "Wait", parameters, &reply, error);
    if (status < 0)
        return status;
    job = json_object_get(get_child(reply, "job"));
    json_object_put(reply);
    put_child(result, "job", job);
    if (!text_is(job, "state", "done"))
        return error_set(error, EIO, "%s: %s", example->title, get_text(job, "error"));
    return 0;
}

static int compare(struct demo *demo, const struct example *example, struct error *error)
{
    for (unsigned nsid = example->first; nsid < example->first + example->count; nsid++) {
        int status = transfer(demo, nsid, false, error);

        if (status < 0)
            return status;
        if (memcmp(demo->copy, demo->image, IMAGE_SIZE) != 0)
            return error_set(error, EIO, "namespace %u differs from its source", nsid);
    }
    return 0;
}

static int run_example(struct demo *demo, const struct example *example, json_object *copies,
                       struct error *error)
{
    json_object *result = object_with("title", text_value(example->title));
    uint64_t before = 0, after = 0;
    int status = sandbox_wire_bytes(&demo->sandbox, &before, error);

    json_object_array_add(copies, result);
    if (status == 0)
        status = run_job(demo, example, result, error);
    if (status == 0)
        status = sandbox_wire_bytes(&demo->sandbox, &after, error);
    put_number(result, "bytes_wire", after - before);
    return status ?: compare(demo, example, error);
}

static void show_reasons(json_object *report)
{
    for (size_t i = 0; i < get_count(report, "copies"); i++) {
        json_object *copy = get_item(report, "copies", i), *job = get_child(copy, "job");

        printf("  %s\n    ", get_text(copy, "title"));
        print_wrapped("    ", STYLE_DIM, get_text(job, "reason"));
        if (get_count(job, "destinations") < 2)
            continue;
        fputs("    ", stdout);
        print_wrapped("    ", STYLE_DIM, get_text(get_item(job, "destinations", 1), "reason"));
    }
}

static void show(json_object *report)
{
    static const char *const headings[] = {"COPY",          "PATH",     ">TIME", ">BY DEVICE",
                                           ">THROUGH HOST", ">ON WIRE", NULL};
    struct table *table = table_new(headings);

    print_styled(stdout, STYLE_BOLD, "\nCopies of %s, and why each takes its path:\n",
                 size_text(IMAGE_SIZE).text);
    show_reasons(report);
    putchar('\n');
    for (size_t i = 0; i < get_count(report, "copies"); i++) {
        json_object *copy = get_item(report, "copies", i), *job = get_child(copy, "job");

        table_add(table, STYLE_PLAIN, "%s", get_text(copy, "title"));
        table_add(table, style_of(job_path(job)), "%s", job_path(job));
        table_add(table, STYLE_PLAIN, "%s", duration_text(get_real(job, "elapsed")).text);
        table_add(table, STYLE_PLAIN, "%s", size_text(get_number(job, "bytes_device")).text);
        table_add(table, STYLE_PLAIN, "%s", size_text(get_number(job, "bytes_host")).text);
        table_add(table, STYLE_PLAIN, "%s", size_text(get_number(copy, "bytes_wire")).text);
    }
    table_print(table, 2);
    print_styled(stdout, STYLE_GOOD, "\nEvery destination equals the source, byte for byte.\n");
    puts("The times are those of a simulator behind a modelled 1 Gb/s link.");
}

static int show_topology(struct demo *demo, struct error *error)
{
    print_styled(stdout, STYLE_BOLD, "A simulated NVMe subsystem, as reachd sees it:\n\n");
    if (topology_command.run(&demo->ctl) != EXIT_SUCCESS)
        return error_set(error, EIO, "cannot show the topology");
    fflush(stdout);
    return 0;
}

static int run(struct ctl *ctl)
{
    struct demo demo = {.ctl.command = &topology_command,
                        .image = xcalloc(1, IMAGE_SIZE),
                        .copy = xcalloc(1, IMAGE_SIZE)};
    json_object *report = json_object_new_object(), *copies = put_array(report, "copies");
    struct error error;
    int status;

    /* Neither an interrupt nor a closed pipe may skip the cleaning up. */
    interrupts_catch();
    signal(SIGPIPE, SIG_IGN);
    for (size_t at = 0; at < IMAGE_SIZE; at += sizeof(long))
        memcpy(demo.image + at, &(long){mrand48()}, sizeof(long));
    status = sandbox_open(&demo.sandbox, topology, &demo.ctl, &error);
    if (status == 0)
        status = transfer(&demo, SOURCE, true, &error);
    if (status == 0 && !ctl->json)
        status = show_topology(&demo, &error);
    for (size_t i = 0; status == 0 && i < ARRAY_SIZE(examples); i++)
        status = run_example(&demo, &examples[i], copies, &error);
    client_close(demo.ctl.client);
    sandbox_close(&demo.sandbox);
    free(demo.image);
    free(demo.copy);
    if (status == 0)
        return ctl_print(ctl, report, show);
    json_object_put(report);
    return ctl_fail(ctl, &error);
}

const struct command demo_command = {
    .name = "demo",
    .summary = "Try each path on a simulated subsystem",
    .details =
        "It starts a reachsim and a reachd of its own, and needs no root and no NVMe device.\n"
        "Its files take 100 MiB in $TMPDIR, and are removed at the end.\n",
    .run = run,
};
