/* Drives one leg by hand: the test adds and ends its pieces, and answers for its two ends. */
#include "copy/leg/leg.h"
#include "unit.h"

#include <math.h>

#define PIECE (64 * KIB)
#define TOTAL (4 * PIECE)
#define MEDIA_ERROR (0x281 | STATUS_DNR)
#define INTERNAL_ERROR 0x006

struct rig {
    struct loop *loop;
    struct engine *engine;
    struct end *source, *destination;
    struct ranges ranges;
    struct leg_status status;
    struct copy *copy;
    struct leg *leg;
    double now;

    uint64_t epoch;
    bool has_no_path, is_gone;
    struct io *flush; /* in flight */
};

static struct rig rig;

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker chooses this name. */
uint64_t __wrap_topology_version(const struct topology *topology);
uint64_t __wrap_topology_version(const struct topology *topology)
{
    (void)topology;
    return 1;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static bool fake_access(struct end *end, uint64_t port_id, struct access *out)
{
    (void)end, (void)port_id;
    *out = (struct access){0};
    return !rig.has_no_path;
}

static int fake_check(const struct end *end, uint64_t needed, struct error *error)
{
    (void)needed;
    return rig.is_gone ? error_set(error, ENODEV, "%s is gone", end->name) : 0;
}

static uint64_t fake_epoch(const struct end *end)
{
    (void)end;
    return rig.epoch;
}

static void fake_start(struct io *io)
{
    if (io->kind == IO_FLUSH)
        rig.flush = io;
    else
        io_finish_soon(io, 0);
}

static enum status_class fake_classify(enum io_kind kind, int status)
{
    return status_classify(status, kind == IO_OFFLOAD);
}

static bool fake_adapt(struct end *end, enum io_kind kind, int status)
{
    (void)end, (void)kind, (void)status;
    return false;
}

static struct end *fake_end(const char *name, bool destination)
{
    static const struct end_ops ops = {.size = sizeof(struct end),
                                       .access = fake_access,
                                       .check = fake_check,
                                       .epoch = fake_epoch,
                                       .start = fake_start,
                                       .classify = fake_classify,
                                       .describe = status_describe,
                                       .adapt = fake_adapt};
    struct end *end = end_create(rig.engine, &ops, destination);

    end->name = xstrdup(name);
    end->identity = xstrdup(name);
    end->capabilities = END_EXCLUSIVE;
    end->format.block_size = 512;
    end->storage = storage_get(end);
    return end;
}

static void ignore(void *context)
{
    (void)context;
}

static int set_up(void **state)
{
    struct error error;

    (void)state;
    rig = (struct rig){.ranges = {.items = xcalloc(1, sizeof(struct range)), .count = 1}, .now = 1};
    rig.ranges.items[0].length = TOTAL;
    assert_int_equal(ranges_prepare(&rig.ranges, &error), 0);
    assert_int_equal(loop_open(&rig.loop, &error), 0);
    rig.engine =
        engine_open(rig.loop, NULL, &(struct engine_options){.outage_limit = 60, .wake = ignore});
    rig.source = fake_end("a", false);
    rig.destination = fake_end("b", true);
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    copy_free(rig.copy);
    ranges_free(&rig.ranges);
    end_free(rig.source);
    end_free(rig.destination);
    engine_close(rig.engine);
    loop_close(rig.loop);
    return 0;
}

#define assert_state(name) assert_string_equal(leg_state_name(rig.leg), name)

static double advance(void)
{
    return leg_advance(rig.leg, rig.now);
}

static void plan(enum route_path path)
{
    leg_set_route(rig.leg, &(struct route){.path = path, .feeder = FEEDER_SOURCE, .reason = "why"});
    rig.copy->needs_plan = false;
}

static void skip_advance(struct deferred *deferred)
{
    (void)deferred;
}

/* Only the test advances the leg, so that it sees every state and chooses the time. */
static void create(bool verify)
{
    struct copy_spec spec = {.source = rig.source,
                             .destinations = &rig.destination,
                             .destination_count = 1,
                             .ranges = &rig.ranges,
                             .verify = verify};

    rig.copy = copy_start(rig.engine, &spec, &rig.status, NULL, NULL);
    rig.copy->advance.run = skip_advance;
    rig.leg = rig.copy->legs[0];
    plan(ROUTE_HOST);
}

/* Lets any pause pass, and the leg prepare its ends. */
static void prepare(void)
{
    advance();
    rig.now += 10;
    advance();
    assert_state("preparing");
    while (strcmp(leg_state_name(rig.leg), "preparing") == 0)
        ev_run(loop_ev(rig.loop), EVRUN_NOWAIT);
}

static void start(bool verify)
{
    create(verify);
    prepare();
    advance();
    assert_state("running");
}

static struct piece *add(void)
{
    assert_true(leg_wants_piece(rig.leg));
    return leg_add_piece(rig.leg, PIECE, FEEDER_SOURCE);
}

static void succeed(struct piece *piece)
{
    if (leg_cursor(rig.leg)->pass == PASS_COPY)
        piece->made.bytes_host = piece->length;
    leg_end_piece(piece);
}

static void pass_pieces(int count)
{
    for (int i = 0; i < count; i++)
        succeed(add());
}

static void fail_piece(struct piece *piece, enum io_kind kind, int status)
{
    struct offload offload = {.from = rig.source};

    piece->failure = failure_of(&(struct io){
        .kind = kind, .end = rig.destination, .status = status, .offload = &offload, .version = 1});
    leg_end_piece(piece);
}

static void differ(struct piece *piece, uint64_t offset)
{
    piece->difference = offset;
    leg_end_piece(piece);
}

static void finish_flush(int status)
{
    struct io *flush = rig.flush;

    assert_non_null(flush);
    rig.flush = NULL;
    io_finish(flush, status);
    ev_run(loop_ev(rig.loop), EVRUN_NOWAIT);
}

static void begin_checkpoint(void)
{
    rig.now += 10;
    advance();
    assert_state("checkpointing");
}

static void checkpoint(void)
{
    begin_checkpoint();
    finish_flush(0);
    advance();
}

static void a_leg_is_done_only_once_it_is_flushed(void **state)
{
    (void)state;
    create(false);
    assert_state("waiting");
    assert_true(leg_is_starting(rig.leg));
    assert_false(leg_wants_piece(rig.leg));
    prepare();
    pass_pieces(4);
    assert_false(leg_wants_piece(rig.leg));
    begin_checkpoint();
    assert_int_equal(rig.status.flushed.position, 0);
    finish_flush(0);
    advance();
    assert_state("done");
    assert_int_equal(rig.status.state, LEG_DONE);
    assert_int_equal(rig.status.flushed.bytes_host, TOTAL);
}

static void a_piece_in_flight_holds_back_the_checkpoint(void **state)
{
    (void)state;
    start(false);
    pass_pieces(1);

    struct piece *slow = add();
    pass_pieces(1);
    begin_checkpoint();
    succeed(slow);
    finish_flush(0);
    assert_int_equal(rig.status.written.position, 3 * PIECE);
    assert_int_equal(rig.status.flushed.position, PIECE);
}

static void a_failure_drains_the_leg_and_nothing_after_it_counts(void **state)
{
    (void)state;
    start(false);

    struct piece *first = add(), *second = add(), *third = add();
    fail_piece(second, IO_WRITE, INTERNAL_ERROR);
    assert_false(leg_wants_piece(rig.leg));
    succeed(third);
    advance();
    assert_state("draining");
    succeed(first);
    assert_true(advance() > rig.now);
    assert_state("waiting");
    assert_false(leg_is_starting(rig.leg));
    prepare();
    assert_int_equal(leg_cursor(rig.leg)->issued, PIECE);
}

static void a_fatal_failure_flushes_what_was_written(void **state)
{
    (void)state;
    start(false);
    pass_pieces(1);
    fail_piece(add(), IO_WRITE, MEDIA_ERROR);
    advance();
    assert_state("closing");
    finish_flush(0);
    advance();
    assert_state("failed");
    assert_int_equal(rig.status.state, LEG_FAILED);
    assert_contains(rig.status.error.message, "65536 of 262144 bytes are copied and flushed");
    assert_int_equal(leg_readable(rig.leg), 0);
}

static void retries_without_progress_run_out(void **state)
{
    (void)state;
    start(false);
    for (int i = 0; i < 5; i++) {
        fail_piece(add(), IO_WRITE, INTERNAL_ERROR);
        prepare();
    }
    fail_piece(add(), IO_WRITE, INTERNAL_ERROR);
    advance();
    assert_state("failed");
    assert_contains(rig.status.error.message, "failed 6 times");
}

/* After the reset it copies old ground, where progress alone would not clear them. */
static void a_checkpoint_clears_path_failures(void **state)
{
    (void)state;
    start(false);
    pass_pieces(3);
    rig.epoch++;
    prepare();
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 16; i++) {
            fail_piece(add(), IO_WRITE, -ENOTCONN);
            prepare();
        }
        pass_pieces(1);
        checkpoint();
    }
    assert_state("running");
    assert_int_equal(rig.status.flushed.position, 2 * PIECE);
}

static void a_reset_during_the_flush_spoils_the_checkpoint(void **state)
{
    (void)state;
    start(false);
    pass_pieces(1);
    checkpoint();
    pass_pieces(3);
    begin_checkpoint();
    rig.epoch++;
    assert_int_equal(leg_readable(rig.leg), PIECE);
    finish_flush(0);
    assert_state("draining");
    prepare();
    assert_int_equal(rig.status.written.position, PIECE);
    assert_int_equal(leg_cursor(rig.leg)->issued, PIECE);
}

static void a_failed_flush_gives_up_the_writes_before_it(void **state)
{
    (void)state;
    start(false);
    pass_pieces(2);
    begin_checkpoint();
    finish_flush(INTERNAL_ERROR);
    prepare();
    assert_int_equal(leg_cursor(rig.leg)->issued, 0);
}

static void a_leg_can_be_sent_back_past_its_checkpoint(void **state)
{
    (void)state;
    start(true);
    pass_pieces(4);
    checkpoint();
    pass_pieces(2);
    assert_int_equal(rig.status.bytes_verified, 2 * PIECE);
    rig.copy->needs_saving = false;
    leg_send_back(rig.leg, PIECE);
    assert_int_equal(leg_readable(rig.leg), PIECE);
    prepare();
    assert_true(rig.copy->needs_saving);
    assert_int_equal(rig.status.flushed.bytes_host, PIECE);
    assert_int_equal(leg_cursor(rig.leg)->pass, PASS_COPY);
    assert_int_equal(leg_cursor(rig.leg)->issued, PIECE);
}

static void a_difference_fails_verification(void **state)
{
    (void)state;
    start(true);
    pass_pieces(4);
    checkpoint();
    pass_pieces(1);
    differ(add(), PIECE + 7);
    advance();
    assert_state("failed");
    assert_contains(rig.status.error.message, "first at offset 65543; 65536 of");
}

static void the_ends_are_identified_once_more_after_verification(void **state)
{
    (void)state;
    start(true);
    pass_pieces(4);
    checkpoint();
    pass_pieces(4);
    begin_checkpoint();
    assert_null(rig.flush);
    ev_run(loop_ev(rig.loop), EVRUN_NOWAIT);
    advance();
    assert_state("done");
}

static void a_recheck_copies_on_from_the_first_difference(void **state)
{
    (void)state;
    rig.status.flushed = (struct leg_progress){.position = 3 * PIECE, .bytes_host = 3 * PIECE};
    rig.status.recheck = true;
    start(false);
    assert_int_equal(leg_readable(rig.leg), 0);
    pass_pieces(1);
    differ(add(), PIECE);
    prepare();
    assert_false(rig.status.recheck);
    assert_int_equal(leg_cursor(rig.leg)->pass, PASS_COPY);
    assert_int_equal(leg_cursor(rig.leg)->issued, PIECE);
}

static void a_decline_counts_once_the_ends_are_identified(void **state)
{
    (void)state;
    start(false);
    fail_piece(add(), IO_OFFLOAD, STATUS_NOT_REACHABLE | STATUS_DNR);
    advance();
    assert_string_equal(rig.status.declined, "");
    prepare();
    assert_contains(rig.status.declined, "Not Reachable");
    assert_true(rig.copy->needs_plan);
    assert_int_equal(leg_route(rig.leg)->path, ROUTE_WAIT);
}

static void a_reset_explains_a_decline(void **state)
{
    (void)state;
    start(false);
    fail_piece(add(), IO_OFFLOAD, STATUS_NOT_REACHABLE | STATUS_DNR);
    plan(ROUTE_WAIT);
    advance();
    rig.epoch++;
    plan(ROUTE_FAST);
    prepare();
    assert_string_equal(rig.status.declined, "");
}

static void an_outage_is_waited_for_up_to_the_limit(void **state)
{
    (void)state;
    start(false);
    rig.has_no_path = true;
    assert_true(advance() == rig.now + 60);
    rig.now += 60;
    advance();
    advance();
    assert_state("failed");
    assert_int_equal(rig.status.error.code, ETIMEDOUT);
}

static void an_end_that_is_gone_fails_the_leg(void **state)
{
    (void)state;
    start(false);
    rig.is_gone = true;
    advance();
    assert_state("failed");
    assert_contains(rig.status.error.message, "b is gone");
}

static void stopping_drains_flushes_and_stays_active(void **state)
{
    (void)state;
    start(false);

    struct piece *piece = add();
    copy_stop(rig.copy);
    assert_false(leg_wants_piece(rig.leg));
    advance();
    assert_state("draining");
    succeed(piece);
    advance();
    finish_flush(0);
    advance();
    assert_state("stopped");
    assert_int_equal(rig.status.state, LEG_ACTIVE);
    assert_int_equal(rig.status.flushed.position, PIECE);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_leg_is_done_only_once_it_is_flushed),
        TEST(a_piece_in_flight_holds_back_the_checkpoint),
        TEST(a_failure_drains_the_leg_and_nothing_after_it_counts),
        TEST(a_fatal_failure_flushes_what_was_written),
        TEST(retries_without_progress_run_out),
        TEST(a_checkpoint_clears_path_failures),
        TEST(a_reset_during_the_flush_spoils_the_checkpoint),
        TEST(a_failed_flush_gives_up_the_writes_before_it),
        TEST(a_leg_can_be_sent_back_past_its_checkpoint),
        TEST(a_difference_fails_verification),
        TEST(the_ends_are_identified_once_more_after_verification),
        TEST(a_recheck_copies_on_from_the_first_difference),
        TEST(a_decline_counts_once_the_ends_are_identified),
        TEST(a_reset_explains_a_decline),
        TEST(an_outage_is_waited_for_up_to_the_limit),
        TEST(an_end_that_is_gone_fails_the_leg),
        TEST(stopping_drains_flushes_and_stays_active),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
