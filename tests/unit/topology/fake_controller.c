#include "fake_controller.h"

#include "reachd/base/log.h"
#include "topology/tracker.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define INVALID_FIELD 0x4002

struct world world;

static int identify_namespace(const struct fake_namespace *ns, uint8_t cns, uint8_t *data)
{
    if (cns == 0 && ns->command_set)
        return INVALID_FIELD;
    if (cns == 0) {
        put_field(data, 8, ns->blocks);
        data[30] = 1;
        data[130] = ns->block_shift;
        return 0;
    }
    memcpy(data, (uint8_t[]){4, 1, 0, 0, ns->command_set, 3, 16}, 7);
    data[23] = (uint8_t)(ns->uuid >> 8);
    data[24] = (uint8_t)ns->uuid;
    return ns->blocks ? 0 : INVALID_FIELD;
}

static int identify(struct fake *fake, const struct nvme_command *command, uint8_t *data)
{
    size_t listed = 0;

    switch (command->cdw10) {
    case 0:
    case 3:
        fake->namespace_identifies += command->cdw10 == 0;
        return identify_namespace(&fake->namespaces[command->nsid], (uint8_t)command->cdw10, data);
    case 1:
        memcpy(data, fake->identify, sizeof(fake->identify));
        return 0;
    case 2:
        for (uint32_t nsid = command->nsid + 1; nsid < FAKE_NSIDS && listed < 1024; nsid++) {
            if (fake->namespaces[nsid].blocks)
                put_field(data + 4 * listed++, 4, nsid);
        }
        return 0;
    default:
        return INVALID_FIELD;
    }
}

static int read_member_log(struct fake *fake, const struct built_log *log, struct request *request)
{
    size_t offset = request->command.cdw12;

    if (request->command.cdw14 >> 23 & 1) {
        assert_true(fake->index_offsets);
        fake->indexed_reads++;
        offset = 16;
        for (uint32_t i = 1; i < request->command.cdw12 && offset < log->size; i++)
            offset += 32 + 4 * (log->bytes[offset + 4] + 256U * log->bytes[offset + 5]);
    }
    if (offset > log->size)
        return INVALID_FIELD;
    memcpy(request->data, log->bytes + offset, MIN(log->size - offset, request->data_length));
    return 0;
}

static int get_log(struct fake *fake, struct request *request)
{
    uint8_t id = (uint8_t)request->command.cdw10;
    uint8_t *data = request->data;

    assert_int_equal(request->data_length, ((request->command.cdw10 >> 16) + 1) * 4);
    fake->log_reads[id]++;
    fake->unmasking_reads[id] += !(request->command.cdw10 >> 15 & 1);
    if (id == 0x00)
        data[4 * 0x1a] = data[4 * 0x1b] = fake->index_offsets ? 3 : 1;
    for (uint32_t nsid = 1; id == 0x04 && nsid < FAKE_NSIDS; nsid++) {
        if (fake->namespaces[nsid].in_changed_list) {
            put_field(data, 4, nsid);
            data += 4;
        }
        fake->namespaces[nsid].in_changed_list = false;
    }
    if (id == 0x0c)
        return read_member_log(fake, &fake->ana, request);
    if (id >= 0x1a)
        return read_member_log(fake, id == 0x1a ? &fake->groups : &fake->associations, request);
    return 0;
}

static int execute(struct fake *fake, struct request *request)
{
    const struct nvme_command *command = &request->command;
    int status = fake->intercept ? fake->intercept(fake, command) : 0;

    fake->commands++;
    assert_true(request->data_length <= fake->admin.max_transfer);
    if (status)
        return status;
    if (command->opcode == 0x06)
        return identify(fake, command, request->data);
    if (command->opcode == 0x02)
        return get_log(fake, request);
    if (command->cdw10 == 0x0b && command->opcode == 0x09)
        fake->notices = command->cdw11;
    else if (command->cdw10 == 0x0b)
        request->result = fake->notices;
    else if (command->opcode == 0x09)
        memcpy(fake->behavior, request->data, sizeof(fake->behavior));
    else
        memcpy(request->data, fake->behavior, sizeof(fake->behavior));
    return 0;
}

/* One command a turn, so that a test can step in between any two. */
static void answer(struct deferred *deferred)
{
    struct fake *fake = container_of(deferred, struct fake, answer);
    struct request *request = TAILQ_FIRST(&fake->requests);

    if (!request || fake->hung)
        return;
    TAILQ_REMOVE(&fake->requests, request, entry);
    loop_defer(world.loop, deferred);
    request->status = fake->link.owner ? execute(fake, request) : -ENOTCONN;
    request->done(request);
}

static void submit(struct channel *channel, struct request *request)
{
    struct fake *fake = container_of(channel, struct fake, admin);

    TAILQ_INSERT_TAIL(&fake->requests, request, entry);
    loop_defer(world.loop, &fake->answer);
}

static int find_namespace(struct link *link, uint32_t nsid, struct link_namespace *out)
{
    struct fake *fake = container_of(link, struct fake, link);

    *out = strcmp(link->transport, "tcp") == 0 ? (struct link_namespace){.channel = &fake->io}
                                               : fake->namespaces[nsid].node;
    return out->channel ? 0 : -ENOENT;
}

static void drain_events(struct link *link)
{
    struct fake *fake = container_of(link, struct fake, link);
    void (*drain)(struct fake * fake) = fake->drain;

    fake->drain = NULL;
    if (drain)
        drain(fake);
}

void fake_put_namespace(struct fake *fake, uint32_t nsid, uint16_t uuid)
{
    struct fake_namespace *ns = &fake->namespaces[nsid];

    *ns = (struct fake_namespace){
        .blocks = 1000, .uuid = uuid, .block_shift = 9, .in_changed_list = true, .node = ns->node};
}

void fake_join(struct fake *fake, uint8_t characteristic)
{
    built_log_restart(&fake->associations);
    BUILT_LOG_ADD(&fake->associations, 1, characteristic, 1, 2);
}

static void describe_controller(uint8_t *identify)
{
    memcpy(identify + 4, "serial", sizeof("serial"));
    memcpy(identify + 768, FAKE_NQN, sizeof(FAKE_NQN));
    identify[76] = 0x0a;                  /* CMIC: several controllers, ANA */
    put_field(identify + 80, 4, 0x20100); /* VER */
    put_field(identify + 92, 4, 0x20900); /* OAES: namespaces, ANA, reachability */
    identify[134] = 1;                    /* CRCAP */
    identify[261] = 4;                    /* LPA: offsets */
    put_field(identify + 520, 2, 0x108);  /* ONCS: Write Zeroes, Copy */
    put_field(identify + 534, 2, 0xf);    /* OCFS */
}

struct fake *fake_add(const char *transport, const char *name)
{
    static const struct link_ops ops = {find_namespace, drain_events};
    struct fake *fake = world.fakes[world.fake_count++] = xcalloc(1, sizeof(*fake));

    fake->link = (struct link){.ops = &ops,
                               .transport = transport,
                               .name = name,
                               .address = "tcp://192.0.2.1:4420/" FAKE_NQN,
                               .notices = "aer",
                               .admin = &fake->admin};
    fake->admin = (struct channel){submit, 8192};
    fake->io.max_transfer = 1 << 20;
    fake->answer.run = answer;
    TAILQ_INIT(&fake->requests);
    describe_controller(fake->identify);
    built_log_restart(&fake->ana);
    built_log_restart(&fake->groups);
    for (uint16_t nsid = 1; nsid <= 2; nsid++) {
        fake_put_namespace(fake, nsid, nsid);
        BUILT_LOG_ADD(&fake->groups, nsid, 0, nsid);
    }
    fake_join(fake, 2);
    topology_listener(world.topology)->added(topology_listener(world.topology), &fake->link);
    return fake;
}

struct fake *fake_start(const char *transport, const char *name)
{
    struct fake *fake = fake_add(transport, name);

    fake_tell(fake, LINK_UP, 0);
    return fake;
}

void fake_send(struct fake *fake, enum link_event event, uint32_t notice)
{
    world.heard[0] = '\0';
    topology_listener(world.topology)
        ->event(topology_listener(world.topology), &fake->link, event, notice);
}

void fake_tell(struct fake *fake, enum link_event event, uint32_t notice)
{
    fake_send(fake, event, notice);
    world_settle();
}

const struct controller *fake_controller(const struct fake *fake)
{
    return &tracker_controller(fake->link.owner)->shown;
}

static void turn(void)
{
    for (size_t i = 0; i < world.fake_count; i++)
        loop_defer(world.loop, &world.fakes[i]->answer);
    ev_run(loop_ev(world.loop), EVRUN_NOWAIT);
}

static bool is_busy(void)
{
    for (size_t i = 0; i < world.fake_count; i++) {
        if (!world.fakes[i]->hung && !TAILQ_EMPTY(&world.fakes[i]->requests))
            return true;
    }
    return false;
}

void world_settle(void)
{
    for (int quiet = 0; quiet < 3; quiet = is_busy() ? 0 : quiet + 1)
        turn();
}

void world_step(void)
{
    usleep(1000);
    world_settle();
}

struct nvme_namespace *world_find(const char *name)
{
    struct namespace_window window;
    struct error error;

    return topology_resolve(world.topology, name, &window, &error) < 0 ? NULL : window.ns;
}

size_t world_namespace_count(void)
{
    const struct nvme_namespace *ns;
    size_t count = 0;

    TAILQ_FOREACH(ns, topology_namespaces(world.topology), entry)
        count++;
    return count;
}

static void on_changed(struct topology_subscription *subscription,
                       const struct topology_change *changes, size_t count)
{
    (void)subscription;
    assert_true(count > 0);
    world.announcements++;
    for (size_t i = 0; i < count; i++) {
        size_t used = strlen(world.heard);

        snprintf(world.heard + used, sizeof(world.heard) - used, "%s: %s\n",
                 topology_change_name(changes[i].kind), changes[i].message);
    }
}

static void set_flag(void *flag)
{
    *(bool *)flag = true;
}

int world_open(void **state)
{
    const struct topology_options defaults = {.no_kernel = true};
    struct error error;

    log_init("test", LOG_ERR);
    world = (struct world){.subscription.changed = on_changed};
    assert_int_equal(loop_open(&world.loop, &error), 0);
    world.topology =
        topology_open(world.loop, *state ? *state : &defaults, set_flag, &world.scanned);
    topology_subscribe(world.topology, &world.subscription);
    return 0;
}

int world_close(void **state)
{
    (void)state;
    topology_close(world.topology, set_flag, &world.closed);
    for (size_t i = 0; i < world.fake_count; i++)
        world.fakes[i]->hung = false;
    world_run_until(world.closed);
    loop_close(world.loop);
    for (size_t i = 0; i < world.fake_count; i++) {
        built_log_free(&world.fakes[i]->groups);
        built_log_free(&world.fakes[i]->associations);
        built_log_free(&world.fakes[i]->ana);
        free(world.fakes[i]);
    }
    return 0;
}
