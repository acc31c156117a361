#include "reachd/targets/targets.h"

#include "discovery.h"
#include "linux_follower.h"
#include "targets_file.h"

#include "reachd/base/log.h"

#include <errno.h>
#include <stdlib.h>

struct targets {
    struct transport transport;
    struct loop *loop;
    const struct targets_options *options;
    struct target_set *set;
    struct target_source *listed; /* the file's entries, and then those of --connect */
    struct discovery *discovery;
    struct linux_follower *follower; /* NULL without --connect kernel */
    uint64_t reloads_begun, reload_in_force;
    size_t pending;                /* reloads, and parts that are closing */
    void (*closed)(void *context); /* set once closing */
    void *closed_context;
};

struct reload {
    struct work work;
    struct targets *targets;
    uint64_t number;
    struct target_list list;
    struct error error;
    void (*done)(void *context, const struct error *error);
    void *context;
};

/* The file comes first, so that --connect cannot take the protection from one of its entries. */
static int load(const struct targets_options *options, struct target_list *list,
                struct error *error)
{
    int result = options->file ? targets_file_load(options->file, list, error) : 0;

    for (size_t i = 0; i < options->url_count && result == 0; i++) {
        struct target target = {0};

        result = target_set_address(&target, options->urls[i], error);
        if (result == 0 && !target_list_find(list, &target))
            target_list_add(list, &target);
    }
    if (result < 0)
        target_list_clear(list);
    return result;
}

/* Empties `list`. */
static void apply(struct targets *targets, struct target_list *list)
{
    struct target_list subsystems = {0}, services = {0};

    for (size_t i = 0; i < list->count; i++)
        target_list_add(list->items[i].settings.url.discovery ? &services : &subsystems,
                        &list->items[i]);
    target_list_clear(list);
    target_source_want(targets->listed, &subsystems, true);
    discovery_set_entries(targets->discovery, &services);
    if (targets->follower)
        linux_follower_refresh(targets->follower);
}

static void on_set_closed(void *context)
{
    struct targets *targets = context;

    targets->closed(targets->closed_context);
    free(targets);
}

/* The set closes last, since the others use its sources. */
static void end_pending(void *context)
{
    struct targets *targets = context;

    if (--targets->pending == 0 && targets->closed)
        target_set_close(targets->set, on_set_closed, targets);
}

static void close_targets(struct transport *transport, void (*closed)(void *context), void *context)
{
    struct targets *targets = container_of(transport, struct targets, transport);

    targets->closed = closed;
    targets->closed_context = context;
    targets->pending += targets->follower ? 2 : 1;
    discovery_close(targets->discovery, end_pending, targets);
    if (targets->follower)
        linux_follower_close(targets->follower, end_pending, targets);
}

int targets_open(struct loop *loop, struct topology *topology,
                 const struct targets_options *options, struct targets **out, struct error *error)
{
    struct target_list list = {0};
    int result = load(options, &list, error);

    if (result < 0)
        return result;

    struct targets *targets = xcalloc(1, sizeof(*targets));

    *targets = (struct targets){.transport = {.close = close_targets},
                                .loop = loop,
                                .options = options,
                                .set = target_set_open(loop, topology_listener(topology))};
    targets->listed = target_set_add_source(targets->set);
    targets->discovery = discovery_open(loop, target_set_add_source(targets->set));
    if (options->follows_kernel)
        targets->follower =
            linux_follower_open(loop, topology, target_set_add_source(targets->set));
    apply(targets, &list);
    topology_add_transport(topology, &targets->transport);
    *out = targets;
    return 0;
}

static void read_again(struct work *work)
{
    struct reload *reload = container_of(work, struct reload, work);
    struct error *error = &reload->error;

    if (load(reload->targets->options, &reload->list, error) < 0)
        error_format(error, EINVAL, "%s; the old targets stay in force", error->message);
}

static void finish_reload(struct work *work)
{
    struct reload *reload = container_of(work, struct reload, work);
    struct targets *targets = reload->targets;

    if (reload->error.code) {
        log_error("%s", reload->error.message);
    } else if (!targets->closed && reload->number > targets->reload_in_force) {
        targets->reload_in_force = reload->number;
        if (targets->options->file)
            log_info("the targets file was reloaded");
        apply(targets, &reload->list);
        target_set_retry(targets->set);
    }
    reload->done(reload->context, reload->error.code ? &reload->error : NULL);
    target_list_clear(&reload->list);
    free(reload);
    end_pending(targets);
}

void targets_reload(struct targets *targets, void (*done)(void *context, const struct error *error),
                    void *context)
{
    struct reload *reload = xcalloc(1, sizeof(*reload));

    *reload = (struct reload){.work = {.run = read_again, .done = finish_reload},
                              .targets = targets,
                              .number = ++targets->reloads_begun,
                              .done = done,
                              .context = context};
    targets->pending++;
    loop_offload(targets->loop, &reload->work);
}

bool targets_use_discovery(const struct targets *targets)
{
    return discovery_has_entries(targets->discovery);
}

void targets_warnings(const struct targets *targets, targets_warning_callback *report,
                      void *context)
{
    target_set_report(targets->set, report, context);
    discovery_report(targets->discovery, report, context);
    if (targets->follower)
        linux_follower_report(targets->follower, report, context);
}
