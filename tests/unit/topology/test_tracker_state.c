/* The tracker's state machine: by itself, and as the events of a link drive it. */
#include "fake_controller.h"
#include "topology/tracker.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define NEVER TRACKER_FORBIDDEN

static void test_every_event_in_every_state(void **state)
{
    /* For each state: up, down, removed, namespaces changed, read, read but outdated. */
    static const enum tracker_state expected[TRACKER_STATE_COUNT][TRACKER_EVENT_COUNT] = {
#define LINK_EVENTS TRACKER_STARTING, TRACKER_DOWN, TRACKER_REMOVED
        [TRACKER_NEW] = {LINK_EVENTS, TRACKER_NEW, NEVER, NEVER},
        [TRACKER_DOWN] = {LINK_EVENTS, TRACKER_DOWN, NEVER, NEVER},
        [TRACKER_STARTING] = {LINK_EVENTS, TRACKER_STARTING, TRACKER_READY, TRACKER_STALE},
        [TRACKER_READY] = {LINK_EVENTS, TRACKER_STALE, TRACKER_READY, NEVER},
        [TRACKER_STALE] = {LINK_EVENTS, TRACKER_STALE, TRACKER_READY, TRACKER_STALE},
        [TRACKER_REMOVED] = {NEVER, NEVER, NEVER, NEVER, NEVER, NEVER},
    };

    (void)state;
    for (enum tracker_state from = 0; from < TRACKER_STATE_COUNT; from++) {
        for (enum tracker_event event = 0; event < TRACKER_EVENT_COUNT; event++) {
            enum tracker_state now = from;

            assert_int_equal(tracker_state_next(from, event), expected[from][event]);
            if (expected[from][event] == NEVER)
                continue;
            tracker_state_move(&now, event, "c");
            assert_int_equal(now, expected[from][event]);
        }
    }
}

static void test_a_forbidden_move_aborts(void **state)
{
    enum tracker_state down = TRACKER_DOWN;
    pid_t child = fork();
    int status;

    (void)state;
    if (!child) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        signal(SIGABRT, SIG_DFL);
        close(STDERR_FILENO);
        tracker_state_move(&down, TRACKER_READ, "c");
        _exit(0);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static enum tracker_state state_of(const struct fake *fake)
{
    return tracker_controller(fake->link.owner)->state;
}

static void test_the_events_of_a_link_move_its_tracker_and_its_siblings(void **state)
{
    struct fake *sibling = fake_start("tcp", "b");
    struct fake *fake = fake_add("tcp", "a");

    (void)state;
    assert_int_equal(state_of(fake), TRACKER_NEW);
    fake_send(fake, LINK_UP, 0);
    assert_int_equal(state_of(fake), TRACKER_STARTING);
    world_settle();
    assert_int_equal(state_of(fake), TRACKER_READY);
    fake_send(fake, LINK_NOTICE, NOTICE_OF_GROUPS);
    assert_int_equal(state_of(fake), TRACKER_READY);
    fake_send(sibling, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    assert_int_equal(state_of(fake), TRACKER_STALE);
    fake_tell(fake, LINK_DOWN, 0);
    assert_int_equal(state_of(fake), TRACKER_DOWN);
    assert_int_equal(state_of(sibling), TRACKER_READY);
}

/* Sends a notice during the first scan, and holds the controller still when the next one begins. */
static int interrupt_scan(struct fake *fake, const struct nvme_command *command)
{
    if (command->opcode != 0x06 || command->cdw10 != 2)
        return 0;
    if (fake->strikes++)
        fake->hung = true;
    else
        fake_send(fake, LINK_NOTICE, NOTICE_OF_NAMESPACES);
    return 0;
}

static void test_a_scan_that_a_notice_overtakes_leaves_the_tracker_stale(void **state)
{
    struct fake *fake = fake_add("kernel", "nvme0");

    (void)state;
    fake->intercept = interrupt_scan;
    fake_tell(fake, LINK_UP, 0);
    assert_int_equal(state_of(fake), TRACKER_STALE);
    fake->intercept = NULL;
    fake->hung = false;
    world_settle();
    assert_int_equal(state_of(fake), TRACKER_READY);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_every_event_in_every_state),
        cmocka_unit_test(test_a_forbidden_move_aborts),
        world_test(test_the_events_of_a_link_move_its_tracker_and_its_siblings),
        world_test(test_a_scan_that_a_notice_overtakes_leaves_the_tracker_stale),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
