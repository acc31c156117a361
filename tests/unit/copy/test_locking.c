#include "unit.h"

#include "copy/volume/locking.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static char scratch[64];

static int enter_scratch(void **state)
{
    (void)state;
    strcpy(scratch, "/tmp/reachd-locking-XXXXXX");
    return mkdtemp(scratch) && chdir(scratch) == 0 ? setenv("LVM_SYSTEM_DIR", scratch, 1) : -1;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static int remove_scratch(void **state)
{
    (void)state;
    return chdir("/") == 0 ? nftw(scratch, remove_entry, 4, FTW_DEPTH | FTW_PHYS) : -1;
}

static void put(const char *name, const char *text)
{
    FILE *file = fopen(name, "w");

    assert_non_null(file);
    fputs(text, file);
    fclose(file);
}

/* The locking folder, or the reason why there is none. */
static const char *outcome(void)
{
    static char folder[PATH_MAX];
    static struct error error;

    return locking_find_folder(folder, &error) == 0 ? folder : error.message;
}

static void test_the_folder_comes_from_the_configuration(void **state)
{
    (void)state;
    assert_string_equal(outcome(), "/run/lock/lvm");
    put("lvm.conf", "global {\n # locking_dir = \"/no\"\n locking_dir = \"/one\"\n}\n");
    assert_string_equal(outcome(), "/one");
    put("lvmlocal.conf", "");
    assert_string_equal(outcome(), "/one");
    put("lvmlocal.conf", "# nothing yet\n");
    assert_string_equal(outcome(), "/one");
    put("lvmlocal.conf", "global/locking_dir = \"/two\"\n");
    put("lvm_web.conf", "activation { volume_list = [\"web\"] }\n");
    assert_string_equal(outcome(), "/two");
    put("lvm_db.conf", "global { locking_dir = \"/three\" }\n");
    assert_contains(outcome(), "lvm_db.conf changes LVM's locking");
    setenv("LVM_SYSTEM_DIR", "", 1);
    assert_string_equal(outcome(), "/run/lock/lvm");
}

static void test_settings_under_which_the_lock_is_of_no_use(void **state)
{
    static const char *const cases[][2] = {
        {"global { use_lvmlockd = 1 }", "lvmlockd"},
        {"global { use_lvmlockd = \"yes\" }", "lvmlockd"},
        {"global { locking_type = 3 }", "locking_type is 3"},
        {"global { wait_for_locks = 0 }", "wait_for_locks"},
        {"global { prioritise_write_locks = 0 }", "prioritise_write_locks"},
        {"global { locking_dir = \"here\" }", "absolute"},
        {"global { locking_dir = ", "not a valid LVM configuration"},
    };

    (void)state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        put("lvm.conf", cases[i][0]);
        assert_contains(outcome(), cases[i][1]);
    }
    put("lvm.conf", cases[0][0]);
    put("lvmlocal.conf", "global { use_lvmlockd = 0 }");
    assert_string_equal(outcome(), "/run/lock/lvm");
}

/* The descriptor that holds the file exclusively, or -1. */
static int lock_as_a_writer(const char *path)
{
    int fd = open(path, O_RDWR | O_CREAT, 0600);

    assert_true(fd >= 0);
    if (flock(fd, LOCK_EX | LOCK_NB) == 0)
        return fd;
    close(fd);
    return -1;
}

static void test_readers_share_the_lock_and_let_a_waiting_writer_go_first(void **state)
{
    struct group_lock first, second, late;
    struct error error;

    (void)state;
    assert_int_equal(mkdir("locks", 0700), 0);
    assert_int_equal(group_lock_take(&first, "locks", "vg", &error), 0);
    assert_int_equal(group_lock_take(&second, "locks", "vg", &error), 0);
    group_lock_release(&first);

    int queue = lock_as_a_writer("locks/V_vg:aux");
    assert_true(queue >= 0);
    assert_int_equal(lock_as_a_writer("locks/V_vg"), -1);
    assert_int_equal(group_lock_take(&late, "locks", "vg", &error), -EWOULDBLOCK);
    group_lock_release(&second);

    int writer = lock_as_a_writer("locks/V_vg");
    assert_true(writer >= 0);
    close(queue);
    assert_int_equal(group_lock_take(&late, "locks", "vg", &error), -EWOULDBLOCK);
    close(writer);
    assert_int_equal(group_lock_take(&late, "locks", "vg", &error), 0);
    group_lock_release(&late);
    assert_int_equal(rmdir("locks"), 0);

    assert_int_equal(group_lock_take(&late, "locks", "vg", &error), -ENOENT);
    assert_contains(error.message, "locks/V_vg");
}

#define in_scratch(test) cmocka_unit_test_setup_teardown(test, enter_scratch, remove_scratch)

int main(void)
{
    const struct CMUnitTest tests[] = {
        in_scratch(test_the_folder_comes_from_the_configuration),
        in_scratch(test_settings_under_which_the_lock_is_of_no_use),
        in_scratch(test_readers_share_the_lock_and_let_a_waiting_writer_go_first),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
